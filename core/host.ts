import type { Review, State } from "./results.ts";

export type Environment = Readonly<Record<string, string | undefined>>;

export type EngineEvent =
  | { type: "progress"; action: "hash" | "upload" | "download"; done: number; total: number }
  | { type: "info"; message: string }
  | { type: "warning"; message: string }
  /** A secret obtained at run time, such as a Vault token, for a front door that masks its log. */
  | { type: "secret"; value: string };

/** What a write is about to do. */
export interface Intent {
  outcome: "published" | "parked" | "unchanged";
  /** The targets being signed or revoked, each with the delegation chain down to its role. */
  targets: { name: string; roles: string[] }[];
  /** The release that the targets join. */
  release?: string;
}

/** A change that has gone live. */
export interface Publication {
  /** In words, as in `Rotate role app`. */
  change: string;
  state: State;
}

/** A key that the program around the library holds. */
export interface HostSigner {
  /** PEM: a public key, or a certificate chain. */
  publicKey: string;
  /** Signs with SHA-256 as ECDSA in DER or as RSA-PSS with a 32-byte salt, or as Ed25519. Absent for a key held elsewhere. */
  sign?(message: Uint8Array): Promise<Uint8Array | ArrayBuffer> | Uint8Array;
}

/** Everything the engine takes from its surroundings. It never prints, exits or reads `process.env` itself. */
export interface Host {
  /** Relative paths in a request are resolved against this folder. */
  cwd: string;
  env: Environment;
  now(): Date;
  /** The engine sets this from a request's `as_of`, and ignores a value that its caller gives. */
  asOf?: Date;
  emit(event: EngineEvent): void;
  /** Stops the run, which cleans up and then rejects with the signal's reason. */
  signal?: AbortSignal;
  /** Asks before trust changes. Without it such a request needs `yes`. */
  confirm?(review: Review): Promise<boolean>;
  /** Shows the question and gives the line that a person types, as before `destroy`. */
  ask?(question: string): Promise<string>;
  /** Asks for a key file's passphrase when the environment gives none. With `confirm` it is a new one. */
  passphrase?(file: string, options?: { confirm: boolean }): Promise<string>;
  /** Asks for the PIN of the PKCS#11 token with this label, when the environment gives none. */
  pin?(token: string): Promise<string>;
  /** Further kinds of key, by scheme: with `{ mine }`, `mine:app` is `mine("app")`. Undefined is a key that is not here. */
  signers?: Readonly<Record<string, (name: string) => Promise<HostSigner | undefined> | HostSigner | undefined>>;
  /** Takes the verified bytes of a `get` with `out: "-"`. */
  output?(chunks: AsyncIterable<Uint8Array>): Promise<void>;
  /** The platform's identity token, for a JWT log-in that names no token of its own. */
  identityToken?(audience: string | undefined): Promise<string>;
  /** The platform's own token for this git remote (`https://host/org/repo.git`), if it has one and `git.token` is not set. */
  gitToken?(remote: string): string | undefined;
  /** The request's fields that come from defaults, such as the environment. They may go unused without an error. */
  inherited?: readonly string[];
  /** Called with each file that `sign` is about to read. Throwing refuses the request. */
  beforeRead?(file: string): void;
  /** Called before anything is written. Throwing refuses the write. */
  beforeWrite?(intent: Intent): void | Promise<void>;
  /** Called as soon as a change is live, since the run can still fail or be stopped after that. */
  published?(publication: Publication): void;
}
