import type { JsonObject } from "./json.ts";

/** A target as a client resolves it. */
export interface Target {
  name: string;
  length: number;
  hashes: Record<string, string>;
  role: string;
  releases: string[];
  /** The releases that hold it and are not published yet. */
  drafts?: string[];
  /** For a promoted copy: the name that it was first released under. */
  promotedFrom?: string;
  /** False for an artifact that was signed without being uploaded. */
  stored: boolean;
  executable?: true;
  custom?: JsonObject;
}

/** One version of a release. The digest covers the names and hashes of its targets. */
export interface ReleaseVersion {
  release: string;
  digest: string;
}

/** The live timestamp. */
export interface State {
  version: number;
  digest: string;
}

export interface KeyName {
  id: string;
  /** The key's reference, where it is known. */
  ref?: string;
}

/** Who has signed a role and who has not. One key counts once, whatever IDs it is listed under. */
export interface SignatureCheck {
  threshold: number;
  signed: string[];
  unsigned: string[];
  met: boolean;
  /** The config's references for these IDs, where they are known. */
  refs?: Record<string, string>;
}

/** One line of what a change does. `detail` holds text from the repository, so escape it before showing it. */
export interface Difference {
  role: string;
  action: "add" | "remove" | "change";
  subject: "role" | "key" | "target" | "setting";
  detail: string;
}

/** Signatures that a change needs for one role. A new root has two: `outgoing` marks the old root's. */
export interface Need {
  role: string;
  outgoing: boolean;
  threshold: number;
  keys: (KeyName & { signed: boolean; atHand: boolean })[];
}

/** What a person is asked to agree to. */
export interface Review {
  title: string;
  digests: string[];
  changes: Difference[];
  needs: Need[];
  notes: string[];
}

export interface Proposal {
  digest: string;
  role: string;
  /** `waiting` lacks signatures; `ready` lacks only the publisher; `stale` and `invalid` will never be published. */
  state: "waiting" | "ready" | "stale" | "invalid";
  /** What it waits for, or what is wrong with it and how to redo it. */
  reason: string;
  /** Digests of the waiting changes that it builds on, which are signed and published with it. */
  buildsOn: string[];
  releases: string[];
  changes: Difference[];
  needs: Need[];
}

export interface WriteResult {
  outcome: "published" | "parked" | "unchanged";
  /** Nothing was written, and the rest says what would have been. */
  dryRun?: true;
  /** The role versions that were published. */
  roles: { role: string; version: number }[];
  /** The changes that this request parked or signed, and that still wait. */
  pending: Proposal[];
  state: State;
  /** Why clients refuse the repository, although the write was done. It makes the command fail. */
  problems?: string[];
  /** The new pin, if root's keys differ from those of the pin that the request used. */
  pin?: PinResult;
}

export interface PinResult {
  /** The root version that the pin named. */
  from: number;
  /** The newest root version. */
  version: number;
  /** The SHA-256 of that root's file, as `root_sha256` takes it. */
  rootSha256: string;
  /** The pinned file, if it was moved to that root. */
  file?: string;
}

export interface InitResult extends WriteResult {
  store: string;
  /** Files and keys that did not exist before. */
  created: string[];
  /** Keys that existed, and that the new repository trusts. */
  found: string[];
  rootSha256: string;
}

export interface ReleaseInfo extends ReleaseVersion {
  /** Absent where the signer recorded no time. */
  signedAt?: string;
  /** The roles that list its targets. */
  signedBy?: string[];
  /** Why it is not whole. Such a release is never the latest, and `get` refuses it. */
  incomplete?: string;
}

/** That a release or a target was revoked. Records of the first release of tufseal have no time. */
export interface Revocation {
  release?: string;
  /** Absent if the whole release was revoked. */
  target?: string;
  at?: string;
  reason?: string;
}

export interface SignResult extends WriteResult {
  release: string;
  targets: Target[];
  /** Watchers do not see these targets until `publish`. */
  draft?: true;
  /** The releases that `keep` cleared away. */
  retired?: string[];
  /** The published names that got other content. */
  replaced?: Replacement[];
}

export interface Replacement {
  name: string;
  /** The releases that had the name, and lose its content. */
  releases: string[];
}

export interface PromoteResult extends WriteResult {
  release: string;
  to: string;
  /** Everything under `to`. */
  targets: Target[];
  /** What the channel had, and this release has not. */
  removed: string[];
}

export interface OpenDraft {
  release: string;
  role: string;
  /** The folder that its targets share. */
  folder: string;
  targets: number;
  /** When it was last added to. */
  signed?: string;
}

/** Something that was done in a window of time, and that `revoke` leaves to a person. */
export interface NotUndone {
  kind: "revoked" | "replaced" | "removed" | "promoted" | "delegated" | "pending";
  role: string;
  /** What was done, and how to undo it. */
  message: string;
}

export interface RevokeResult extends WriteResult {
  /** The names that clients no longer get. */
  revoked: string[];
  /** The names that clients still get, and their releases or drafts. `role` is another role that lists the name. */
  stillServed?: { name: string; releases: string[]; role?: string }[];
  /** The channels that are left with nothing. */
  emptied?: string[];
  /** With `roll_back`: the release that each channel returns to. */
  rolledBack?: { channel: string; release: string }[];
  /** What was revoked before has been given the new reason. */
  corrected?: true;
  /** With `since`: what else was done in the window, and still stands. */
  notUndone?: NotUndone[];
  /** With `since`: where the window rests on a signer's word. */
  doubts?: string[];
  /** What clients still get, from another role than the one named. It makes the command fail. */
  problems: string[];
}

export interface ListResult {
  targets: Target[];
  /** The revocations that explain why something that was asked for is not listed. */
  revoked?: Revocation[];
}

export interface ReleasesResult {
  /** Oldest first, or by version lowest first. */
  releases: ReleaseInfo[];
  /** Later or higher releases that could not be the latest. */
  leftOut?: string[];
  /** The revocations that explain why something that was asked for is not listed. */
  revoked?: Revocation[];
}

export interface GetResult {
  release?: ReleaseVersion;
  /** With `latest`: later or higher releases that could not be the latest. */
  leftOut?: string[];
  /** The revocations that explain why a pattern in `paths` matches nothing. */
  revoked?: Revocation[];
  /**
   * `name` is the file's path below `out`; `path` is absent where nothing was downloaded. For an archive that was
   * unpacked, `path` is the folder that it went into, and `unpacked` has the paths of its files.
   */
  files: { target: Target; name: string; path?: string; unpacked?: string[] }[];
}

export interface SyncCheck {
  /** The gravest that holds, from `revoked` down to `current`. */
  status: "revoked" | "altered" | "behind" | "current";
  /** The folder holds the files of its release, and no others. */
  intact: boolean;
  /** The release that the folder should hold, if there is one. */
  available?: ReleaseVersion;
  revoked?: Revocation[];
}

export interface SyncResult {
  outcome: "changed" | "unchanged";
  /** The folder's `current`. */
  path: string;
  /** What it holds. A check gives the digest only of a release that is current. */
  release?: { release: string; digest?: string };
  /** The release that it held before this run's switch. */
  previous?: string;
  /** The release's targets. Empty after a check. */
  targets: Target[];
  /** The names of those that this run had to download. */
  downloaded: string[];
  /** The paths below `current` that were found changed, missing or added. Unless this is a check, they are mended. */
  altered: string[];
  /** The paths of the release's programs. */
  programs: string[];
  /** With `check`. */
  check?: SyncCheck;
  /** Why a check fails. */
  problems: string[];
}

export interface VerifyResult {
  /** Of several files: the first one's. */
  target: Target;
  /** Each file that was checked, with the target that it is. */
  files?: { path: string; target: Target }[];
  /** For an image: `name@sha256:…`. */
  reference?: string;
}

export interface RoleStatus {
  role: string;
  /** The delegating role; absent for the four top-level roles. A role with two parents is listed under each. */
  parent?: string;
  depth: number;
  version?: number;
  expires?: string;
  expired: boolean;
  /** In seconds: how long it lasts once it is renewed. */
  lifetime?: number;
  signatures?: SignatureCheck;
  /** For a root after the first: the check against the root before it. */
  previousSignatures?: SignatureCheck;
  paths?: string[];
  /** Bins are folded into their parent, whose `expires` is then the earliest of them all. */
  bins?: number;
  targets?: number;
}

/** What consumers get at another URL of the repository. */
export interface MirrorStatus {
  url: string;
  /** `behind` is within the allowed lag. Every state after it makes the command fail. */
  state: "current" | "behind" | "stale" | "ahead" | "different" | "incomplete" | "unreadable";
  /** The state in words, unless it is current. */
  message?: string;
  /** Of the timestamp that it serves. */
  version?: number;
  expires?: string;
  /** By this time the store had something newer. */
  behindSince?: string;
  /** It is a partial clone, of these patterns. */
  paths?: string[];
}

/** A role's oldest key. */
export interface KeyAge {
  role: string;
  /** When the role got it, where that is known. */
  since?: string;
  /** When it reaches `max_key_age`. */
  due?: string;
}

export interface StatusResult {
  /** Where consumers read the repository, if the config says. */
  url?: string;
  /** The SHA-256 of the first root's file, or of the newest once root's keys have changed, as `root_sha256` takes it. */
  rootSha256?: string;
  /** The ten newest of each role, newest first. */
  releases?: { release: string; role: string; signedAt?: string; targets: number }[];
  /** The twenty newest, newest first. `folder` is that of the project or the channel. */
  revocations?: (Revocation & { role: string; folder: string })[];
  channels?: { channel: string; release: string; role: string; signedAt?: string }[];
  store: string;
  checkedAt: string;
  /** The delegation tree, in preorder. */
  roles: RoleStatus[];
  pending: Proposal[];
  /** Releases that were signed with `draft`, and wait for `publish`. */
  drafts?: OpenDraft[];
  keyAges?: KeyAge[];
  /** One for each `url`. */
  mirrors?: MirrorStatus[];
  /** The store is a partial clone, which holds the files of these patterns only. */
  paths?: string[];
  /** The log's lag, if the repository keeps one, and the ten newest changes, newest first. */
  history?: Partial<LogLag> & {
    recent: (Pick<LogEntry, "snapshot" | "time" | "by" | "madeBy"> & { changes: string[] })[];
  };
  /** With `deep`: how many stored artifacts were verified. */
  artifacts?: number;
  /** Anything that makes the command fail. */
  problems: string[];
}

/** A job, as it names itself in what it signs. */
export interface Actor {
  command: string;
  job?: string;
  /** The job's run. */
  url?: string;
  /** What Vault told it when it logged in. `claims` are those that its role maps. */
  vault?: { method: string; role?: string; entity?: string; claims?: Record<string, string> };
}

/** The job that made a pending change. */
export interface PendingMaker extends Actor {
  proposal: string;
  role: string;
  time?: string;
  releases: string[];
}

export interface LoggedRole {
  role: string;
  /** For a bin: the role that is spread over it. */
  binOf?: string;
  version: number;
  digest: string;
  /** The IDs of the keys whose signatures hold. */
  signedBy: string[];
}

export interface LoggedRelease {
  release: string;
  role: string;
  project?: string;
  draft?: true;
}

export interface LoggedTarget extends Omit<Target, "stored" | "custom"> {
  project?: string;
  /** The SHA-256 of its custom fields as canonical JSON, if it has any. */
  customDigest?: string;
}

/** What a change added, or what it removed. An item that changed is in both. */
export interface LogItems {
  /** A release is added when it gains a target, and removed when its role has none of its targets left. */
  releases: LoggedRelease[];
  targets: LoggedTarget[];
  keys: { role: string; id: string; parent: string }[];
  delegations: { role: string; parent: string; threshold: number; paths?: string[]; terminating?: true }[];
  /** `name` is a target's, or a folder's if it ends in a slash. `sha256` is the first digits of the target's. */
  revocations: {
    role: string;
    name: string;
    cause: "target" | "release";
    release?: string;
    project?: string;
    sha256?: string;
    sha512?: string;
    at?: string;
    reason?: string;
  }[];
}

/** One published change. `time`, `by` and `madeBy` are the claims of whoever holds the snapshot key. */
export interface LogEntry {
  /** Its place in the log, from 0. Absent for a change that is not logged. */
  index?: number;
  /** The snapshot's version, the digest of its signed part, and the snapshot that it was built on. */
  snapshot: number;
  digest: string;
  previous?: { version: number; sha256: string };
  root: number;
  rootDigest: string;
  /** Absent where another tool wrote the snapshot. */
  time?: string;
  /** The signer's time, if that was before the previous entry's or still to come. */
  claimedTime?: string;
  loggedAt?: string;
  by?: Actor;
  madeBy?: PendingMaker[];
  /** The roles that got a new version. */
  roles: LoggedRole[];
  /** Against the entry before. */
  added: LogItems;
  removed: LogItems;
  /** The store went back to this snapshot version. */
  returned?: number;
  /** Changes before this one are lost, and the lists cover those too. */
  gap?: true;
  /** The oldest state that is known, although it was not the first. `added` is all that it held. */
  start?: true;
  /** The head of a log that had lost entries, and that this one took over from. */
  follows?: { origin: string; size: number; root: string };
}

export interface LogLag {
  /** The entries that the checkpoint covers. */
  size: number;
  /** The changes that the next `refresh` appends, and the time of the first. */
  unlogged: number;
  oldestUnlogged?: string;
}

export interface LogResult {
  /** Newest first. */
  entries: LogEntry[];
  /** Where the history ends, if the request reaches back that far and earlier changes are not known. */
  endsAt?: { snapshot: number; time?: string };
  /** If the repository keeps a log. `key` verifies its checkpoints, in the form that other tools take. */
  log?: LogLag & { origin: string; key: string };
  /** With `verify`: the entries from this one on were read, and a saved checkpoint proved those before it. */
  verified?: { from: number };
}

export interface PendingResult {
  pending: Proposal[];
  /** Digests of recently published changes, oldest first. */
  published: string[];
}

export interface PlanResult {
  changes: Difference[];
  needs: Need[];
  notes: string[];
  /** Why `apply` would refuse this plan, each with the flag or the fix. */
  blockers: string[];
}

export interface ApplyResult extends WriteResult {
  changes: Difference[];
}

export interface ImportTufResult {
  store: string;
  /** The config, and a public key file for each key that is not at hand. None on a dry run, or with `problems`. */
  created: string[];
  /** The further names under which it stores files. */
  copies: string[];
  roles: { role: string; threshold: number; keys: number; atHand: string[] }[];
  /** What must be done before a release. */
  notes: string[];
  /** What no config can describe. */
  problems: string[];
}

export interface RotateResult extends ApplyResult {
  /** With `due`: why a role had to be passed over. */
  problems: string[];
}

export interface ApproveResult extends Omit<WriteResult, "outcome" | "state"> {
  /** `exported` and `signed` concern a file, and leave the store as it is. */
  outcome: WriteResult["outcome"] | "exported" | "signed";
  digests: string[];
  state?: State;
  file?: string;
}

export interface RejectResult {
  rejected: string[];
}

export interface RefreshResult extends WriteResult {
  /** Digests of the waiting changes that were published. */
  countersigned: string[];
  /** How many entries the log gained, if this job appends to one. */
  logged?: number;
  /** Anything that makes the command fail, although the rest was done. */
  problems: string[];
}

export interface GcResult {
  dryRun: boolean;
  removed: string[];
  bytes: number;
  /** Downloads that could not be brought up to date. No artifact is removed then. */
  problems?: string[];
}

export interface CloneResult {
  dest: string;
  /** With `move`: the store that takes no more writes. */
  movedFrom?: string;
  /** The timestamp that the copy now has. */
  state: State;
  /** How many files were sent. None if the copy was current. */
  sent: number;
  bytes: number;
  /** How many targets are hosted elsewhere, and so are not in the copy. */
  unstored: number;
  /** The clone is partial, and holds the files of these patterns only. */
  paths?: string[];
  /** Downloads that could not be brought up to date. */
  problems?: string[];
}

export interface DestroyResult {
  removed: number;
}

/** One version of a key. */
export interface KeyInfo {
  ref: string;
  type: string;
  /** The ID under which metadata lists it. */
  id: string;
  version: number;
  canSign: boolean;
  /** The setting that keeps this version from signing. */
  retiredBy?: string;
  /** The bare public key, as PEM. */
  public: string;
  certificate?: { subject: string; expires: string };
}

export interface KeyResult {
  key: KeyInfo;
}

export interface KeyPublicResult extends KeyResult {
  /** The public key, or with `cert` the certificate. */
  pem: string;
}

export interface KeyListResult {
  /** `roles` are those that the config gives the key to; `absent` says why it has no `versions`, which are newest first. */
  keys: { ref: string; roles: string[]; absent?: string; versions: KeyInfo[] }[];
}

export interface KeyRemoveResult {
  ref: string;
  /** The files or Vault paths that were deleted. */
  removed: string[];
}

export interface ImportResult {
  /** `planned` is a dry run. With `parked`, import again once the change is published. */
  outcome: WriteResult["outcome"] | "planned";
  /** The entries added to the config. */
  delegations: { name: string; keys: string[]; threshold?: number; terminating?: boolean; paths: string[] }[];
  targets: Target[];
  /** Whatever has no equivalent in the repository. */
  notes: string[];
}
