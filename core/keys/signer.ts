import type { KeyObject } from "node:crypto";
import type { JsonObject } from "../json.ts";
import type { PublicKey } from "../metadata/public-key.ts";
import type { KeyType } from "../schema/key-types.ts";
import type { Place } from "./vault/commands.ts";

export interface Signer {
  readonly key: PublicKey;
  /** The signature as TUF wants it: ECDSA in DER, RSA-PSS with a salt as long as the hash. */
  sign(message: Uint8Array): Promise<Uint8Array>;
  /** For an RSA key that another tool listed under another scheme. */
  signAs?(scheme: string, message: Uint8Array): Promise<Uint8Array>;
}

/** One version of a key. A key that is held elsewhere, or a version that may no longer sign, has no signer. */
export interface KeyVersion {
  version: number;
  key: PublicKey;
  signer?: Signer;
  /** Why there is no signer, where the key is known only from a copy of its public half. */
  unreachable?: string;
  /** The holder's setting that keeps this version from signing. */
  retiredBy?: string;
  /** On the oldest version: the setting that hides those before it. */
  earlierRetiredBy?: string;
}

/** A key that is missing, or that this identity may not read. */
export interface AbsentKey {
  absent: "missing" | "denied";
  /** Names the file, or the Vault path and capability, and the fix. */
  reason: string;
}

/** What removing a key would destroy. */
export interface Removable {
  versions: KeyVersion[];
  /** The numbers of the versions that the holder has disabled, and whose public keys it does not give. */
  disabled: number[];
}

/** A key in the clear, on its way into a file or into Vault. */
export interface KeyMaterial {
  key: PublicKey;
  privateKey?: KeyObject;
  /** What it was protected with until now. */
  passphrase?: string;
}

export interface KeyOptions {
  /** Protect a key file with a passphrase. Default: if the environment gives one, or the key had one. */
  encrypt?: boolean;
}

/** One place where keys are kept: files, Vault, a token and so on. */
export interface KeyHolder {
  /** Only Vault keeps watermarks. One location always gives the same object. */
  watermark?(location: string): Promise<Watermark>;
  /** Only Vault keeps records. */
  record?(path: string): SwappedRecord;
  /** Only Vault has a set-up to look at. */
  setUp?(): VaultSetUp;
  /** Who this job is to Vault, as far as it has been told. It makes no request. */
  identity?(): JsonObject | undefined;
  /** Newest first. Any failure other than absence, such as a sealed Vault, throws. */
  versions(name: string): Promise<KeyVersion[] | AbsentKey>;
  /** Creates the key unless it exists, and says whether it did. */
  create(name: string, type: KeyType, options?: KeyOptions): Promise<boolean>;
  /** Adds a version of the same type. Earlier versions stay usable. */
  rotate(name: string): Promise<KeyVersion>;
  /** Stores a key under a name that is free. */
  import(name: string, material: KeyMaterial, options?: KeyOptions): Promise<void>;
  /** For a holder whose `versions` fails on a key that is disabled, or partly removed. */
  removable?(name: string): Promise<Removable | undefined>;
  /** Destroys every version, and names the files or paths that went. */
  remove(name: string): Promise<string[]>;
  /** Ends its log-in and its connections. */
  close?(): Promise<void>;
}

/** Keys of every kind, by reference. A key's versions are read once and remembered. */
export interface KeyProvider extends Omit<KeyHolder, "record" | "identity" | "setUp"> {
  setUp(): Promise<VaultSetUp>;
  record(path: string): Promise<SwappedRecord>;
  identity(): Promise<JsonObject | undefined>;
  watermark(location: string): Promise<Watermark>;
  /** Makes `versions` read each key again. */
  forget(): void;
  /** Revokes a token that was logged in for. Never throws. */
  close(): Promise<void>;
}

/** Reads how Vault is set up. What is not there is undefined. */
export interface VaultSetUp {
  /** Why Vault cannot be asked at all, as on a machine that has no token. */
  lacks(): Promise<string | undefined>;
  /** Vault's time, by its reply. Throws unless it accepts the token. */
  time(): Promise<Date | undefined>;
  read(what: "readPolicy" | "readJwtRole" | "readJwtConfig", place: Place): Promise<JsonObject | undefined>;
}

/** A small value that changes only by compare-and-swap. */
export interface SwappedRecord {
  /** For messages. */
  readonly name: string;
  /** `value` is undefined if there is none. */
  read(): Promise<{ value?: unknown; tag: string | undefined }>;
  /** False if another job has written since `tag` was read. */
  swap(value: JsonObject, tag: string | undefined): Promise<boolean>;
}

/** A published timestamp: its version, and the SHA-256 of its signed part. */
export interface Mark {
  version: number;
  digest: string;
  /** The versions of the snapshot and the root that go with it. */
  snapshot?: number;
  root?: number;
  /** The ID in its snapshot. */
  repository?: string;
  /** Where it was published. */
  store?: string;
  /** `destroy` has deleted that repository, so its keys are free for a new one. */
  destroyed?: boolean;
}

/** The newest published version, kept where someone who can write the store cannot lower it. */
export interface Watermark {
  /** As `vault kv` names it. */
  readonly entry: string;
  /** Its place follows from a timestamp key's name, and not from a setting. */
  readonly isDefault: boolean;
  /** The mark as it was last read or written. */
  readonly last: Mark | undefined;
  /** False on a machine that has no Vault to ask. */
  hasVault(): Promise<boolean>;
  /** With `once`, a mark that was read before is not read again. */
  read(options?: { once?: boolean }): Promise<Mark | undefined>;
  /** Check-and-set. A mark that is already as high stays as it is. */
  raise(mark: Mark): Promise<void>;
  /** Puts any mark, or none, in place of the one that was last read. False if another job has written since. */
  replace(mark: Mark | undefined): Promise<boolean>;
  /** Enables the default mark's engine, if it is missing and the token may. */
  setUp(): Promise<void>;
}
