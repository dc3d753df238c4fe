import { TufsealError } from "../errors.ts";
import type { JsonObject } from "../json.ts";
import { LIMITS } from "../limits.ts";
import { toJsonText } from "./canonical.ts";
import type { Body } from "./documents.ts";
import type { Value } from "./lenient.ts";
import { asCount, asList, asObject, asText, asTexts } from "./lenient.ts";

/** tufseal's own fields. They sit at the top of `signed`, where every client keeps what it does not know. */
export const EXTENSION = "x-tufseal";
export const FORMAT = 1;

/** A role version. `sha256` is the digest of its signed part. */
export interface VersionRef extends JsonObject {
  version: number;
  sha256: string;
}

/** A recently published proposal, and the snapshot version at which its releases took their place. */
export interface Countersigned extends JsonObject {
  proposal: string;
  /** Only this role's targets are placed, so that no team can move another's release. */
  role: string;
  at: number;
  releases: Membership[];
}

/** `gc`'s announcement: until this time it may delete the artifacts in the list with this hash. */
export interface Sweep extends JsonObject {
  serial: number;
  list?: string;
  until?: string;
}

/** What the signers of a parked change signed for, beside its roles. */
export interface SignedIntent extends JsonObject {
  /** The role version that this is about. Stored roles may carry the intent of an earlier version. */
  version: number;
  /** The digest of what the change does to clients. */
  effect: string;
  /** How many signatures the role needed, which tells a complete change from another once its keys are gone. */
  threshold: number;
  /** It may bring back what was withdrawn. */
  restore?: true;
  /** The digest of the pending promotion that this version stands in for. */
  variant_of?: string;
}

/** Which targets have a plain copy in `downloads/`. */
export interface DownloadRule extends JsonObject {
  patterns: string[];
  /** The patterns that it had before, newest first, whose downloads are tufseal's to remove. */
  former: string[];
  /** Pages are copied too. */
  html: boolean;
}

export interface Extension extends JsonObject {
  role?: string;
  /** In seconds. */
  lifetime?: number;
  previous?: VersionRef;
  /** The digest of the parked change that this role version is part of. */
  proposal?: string;
  intent?: SignedIntent;
  /** In a parked root or top-level targets role: lifetimes for the publisher to give the snapshot and timestamp. */
  online?: { snapshot?: number; timestamp?: number };
  /** Delegators only: `key-ages.ts` reads these. */
  max_key_age?: JsonObject;
  keys_since?: JsonObject;
  /** How many of the config's consents have been used, for this role and for those below it. */
  consents?: JsonObject;
  /** Snapshot only. */
  countersigned?: Countersigned[];
  /** Snapshot only: chosen by `init`, to tell this repository from another with the same keys or store. */
  repository?: string;
  /** Timestamp only. */
  root?: VersionRef;
  sweep?: Sweep;
  /** The further names under which files are stored. */
  copies?: string[];
  downloads?: DownloadRule;
  /** The newest git commit whose config a job set out to apply. */
  config_commit?: string;
  /** The Vault keys, as `MOUNT/NAME`, whose watermarks the signer keeps. */
  watermarks?: string[];
  /** When `recover` last ran. */
  recovered?: string;
}

/** A target's place in a release. `order` is the snapshot version that the publishing job aimed at. */
export interface Membership extends JsonObject {
  name: string;
  order: number;
}

/** Reads what is well-formed and passes over the rest, since any key holder or other tool may have written it. */
export function extensionOf(body: Body): Extension {
  const own = asObject(body[EXTENSION]);
  const sweep = asObject(own.sweep);
  const online = asObject(own.online);
  return {
    role: asText(own.role),
    lifetime: asLifetime(own.lifetime),
    previous: asVersionRef(own.previous),
    proposal: asText(own.proposal),
    intent: asIntent(asObject(own.intent), body.version),
    online: own.online ? { snapshot: asLifetime(online.snapshot), timestamp: asLifetime(online.timestamp) } : undefined,
    countersigned: asList(own.countersigned, ({ proposal, role, at, releases }) => {
      const place = { role: asText(role) ?? "", at: asCount(at) ?? 0, releases: asMemberships(releases) };
      return { proposal: asText(proposal) ?? "", ...place };
    }),
    root: asVersionRef(own.root),
    repository: asText(own.repository),
    watermarks: Array.isArray(own.watermarks) ? own.watermarks.flatMap((name) => asText(name) ?? []) : undefined,
    recovered: asText(own.recovered),
    config_commit: asText(own.config_commit)?.match(/^[0-9a-f]{40,64}$/)?.[0],
    copies: Array.isArray(own.copies) ? own.copies.flatMap((kind) => asText(kind) ?? []) : undefined,
    downloads: own.downloads ? asDownloadRule(asObject(own.downloads)) : undefined,
    sweep: own.sweep
      ? { serial: asCount(sweep.serial) ?? 0, list: asText(sweep.list), until: asText(sweep.until) }
      : undefined,
  };
}

/** When the signer's clock said it was, where tufseal chose the expiry. */
export function signedAt(body: Body): number | undefined {
  const { lifetime } = extensionOf(body);
  return lifetime && Date.parse(body.expires) - lifetime * 1000;
}

/** The body with these fields set, or removed where undefined. */
export function withExtension<T extends Body>(body: T, fields: Extension): T {
  return { ...body, [EXTENSION]: { ...asObject(body[EXTENSION]), format: FORMAT, ...fields } };
}

/** A later format may have rules that this release would break by writing. */
export function checkFormat(body: Body, what: string): void {
  const { format = FORMAT } = asObject(body[EXTENSION]);
  if (format !== FORMAT) {
    throw new TufsealError(
      "unsupported",
      `${what} has tufseal format ${toJsonText(format)}, not ${FORMAT}: upgrade tufseal`,
    );
  }
}

/** A longer one would give an expiry that no client can read. */
function asLifetime(value: Value): number | undefined {
  return typeof value === "number" && value <= LIMITS.lifetimeSeconds ? asCount(value) : undefined;
}

function asDownloadRule({ patterns, former, html }: JsonObject): DownloadRule {
  return { patterns: asTexts(patterns), former: asTexts(former), html: html === true };
}

function asVersionRef(value: Value): VersionRef | undefined {
  const { version, sha256 } = asObject(value);
  return typeof version === "number" && typeof sha256 === "string" ? { version, sha256 } : undefined;
}

function asIntent(
  { version, effect, threshold, restore, variant_of }: JsonObject,
  current: number,
): SignedIntent | undefined {
  if (version !== current || typeof effect !== "string") return undefined;
  return {
    version,
    effect,
    threshold: asCount(threshold) ?? 1,
    restore: restore === true || undefined,
    variant_of: asText(variant_of),
  };
}

export function asMemberships(value: Value): Membership[] {
  const all = asList(value, ({ name, order }) => ({ name: asText(name) ?? "", order: asCount(order) ?? 0 }));
  return all?.filter(({ name }) => name !== "") ?? [];
}
