import type { Revocation } from "./results.ts";

/** What went wrong, in terms a caller can act on. The codes are part of the public surface. */
export type ErrorCode =
  /** A flag, field or input is missing, unknown or malformed. */
  | "usage"
  /** The config file is invalid. */
  | "config"
  /** A file, target, release, role or pending change does not exist. */
  | "not-found"
  /** No key is at hand, or a key cannot be read or used. */
  | "key"
  /** Vault is unreachable or sealed, or refused the request. */
  | "vault"
  /** A store, server or disk failed. */
  | "store"
  /** There is no trust pin, or the repository does not match it. */
  | "untrusted"
  /** Metadata is malformed. */
  | "malformed"
  /** Too few valid signatures. */
  | "signature"
  /** Bytes or versions differ from what was signed. */
  | "mismatch"
  /** The repository is older than a state already seen. */
  | "rollback"
  /** A role, or the certificate that trust would start from, has expired. */
  | "expired"
  /** The repository is past its `becomes_obsolete` date. */
  | "retired"
  /** A specification or format version that this release cannot read. */
  | "unsupported"
  /** A documented limit was passed. */
  | "limit"
  /** Another writer's change cannot be reconciled with this one. */
  | "conflict"
  /** A well-formed request that is unsafe or not allowed. */
  | "refused";

/** The message names the cause and the fix, and never holds a secret. */
export class TufsealError extends Error {
  override readonly name = "TufsealError";
  readonly code: ErrorCode;
  /** Where a read failed because of revocations: those, newest first. */
  declare readonly revoked?: Revocation[];

  constructor(code: ErrorCode, message: string, revoked?: Revocation[]) {
    super(message);
    this.code = code;
    if (revoked?.length) this.revoked = revoked;
  }
}

export function hasCode<Code extends ErrorCode>(
  error: unknown,
  ...codes: Code[]
): error is TufsealError & { code: Code } {
  return error instanceof TufsealError && codes.some((code) => code === error.code);
}

/** The `code` of a Node system error, such as `ENOENT`. */
export function systemCode(error: unknown): string | undefined {
  return error instanceof Error && "code" in error && typeof error.code === "string" ? error.code : undefined;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
