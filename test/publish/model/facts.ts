// What clients get is a set of facts, and what a job is for is said in facts too.
import { createHash } from "node:crypto";
import type { TargetEntry } from "../../support/python-clients.ts";

/** `NAME CONTENT RELEASE`: the name resolves to these bytes, with this mode and field, as part of this release. */
export type Fact = string;

export const fact = (name: string, content: string, release: string): Fact => `${name} ${content} ${release}`;
export const nameOf = (one: Fact) => one.split(" ")[0];
export const contentOf = (one: Fact) => one.split(" ")[1];
export const releaseOf = (one: Fact) => one.split(" ")[2];
/** A draft counts as a release with this mark before its name. */
export const DRAFT = "draft:";
export const isDraft = (one: Fact) => releaseOf(one).startsWith(DRAFT);
export const plainReleaseOf = (one: Fact) => releaseOf(one).replace(DRAFT, "");
export const bytesOf = (one: Fact) => `${nameOf(one)} ${traitsOf(contentOf(one)).label}`;

/** The parts of a fact's content: the word for its bytes, its mode, and the one custom field that jobs give. */
export interface Traits {
  label: string;
  executable?: boolean;
  tier?: string;
}

export const contentWith = ({ label, executable, tier }: Traits) =>
  [label, executable && "x", tier && `tier=${tier}`].filter(Boolean).join("|");

export function traitsOf(content: string): Traits {
  const [label, ...rest] = content.split("|");
  return { label, executable: rest.includes("x"), tier: /\|tier=(.*)/.exec(content)?.[1] };
}

/** The content that no team has signed. */
export const FORGED = "forged";

const labelsByHash = new Map<string, string>();
const bytesByLabel = new Map<string, string>();

export const hashOf = (bytes: string, algorithm = "sha256") => createHash(algorithm).update(bytes).digest("hex");
/** The hash under which clients ask for the file. */
export const hashIn = ({ hashes }: TargetEntry) => hashes.sha256 ?? hashes.sha512;

/** The word that stands for these bytes in a fact, so that a failure can show it in place of their hash. */
export function labelOf(bytes: string): string {
  const label = bytes.length > 40 ? hashOf(bytes).slice(0, 12) : bytes.replace(/\s/g, "_");
  for (const algorithm of ["sha256", "sha512"]) labelsByHash.set(hashOf(bytes, algorithm), label);
  bytesByLabel.set(label, bytes);
  return label;
}

export function bytesFor(content: string): string {
  const { label } = traitsOf(content);
  return bytesByLabel.get(label) ?? label;
}

labelOf(FORGED);

export function factsOf(name: string, entry: TargetEntry | undefined): Fact[] {
  // A channel's installers have no original, and invariants of their own.
  if (!entry || entry.custom?.tufseal?.promoted?.installer) return [];
  const { releases = [], drafts = [], executable } = entry.custom?.tufseal ?? {};
  const names = [...releases.map((one) => one.name), ...drafts.map((one) => DRAFT + one.name)];
  const label = labelsByHash.get(hashIn(entry)) ?? "unknown";
  const content = contentWith({ label, executable, tier: entry.custom?.tier });
  return (names.length > 0 ? names : ["none"]).map((release) => fact(name, content, release));
}

/** What a job asks for. Whatever else happens to what clients get is a fault. */
export interface Intent {
  /** Clients get all of these once the job's change is published. */
  adds?: Fact[];
  /** Clients get none of these once it is published, nor later without `restore`. */
  revokes?: Fact[];
  /** Not even a new release brings back the bytes of what it revokes. */
  bansBytes?: boolean;
  /** What a revocation by name saw before it lost a race. It bans those bytes too. */
  firstSaw?: Fact[];
  /** These give way to other bytes, and no re-run brings them back without `restore`. */
  replaces?: Fact[];
  /** These hand their moving names on. They are among `mayDrop`. */
  moves?: Fact[];
  mayAdd?: Fact[];
  mayDrop?: Fact[];
  /** Names whose look-up may start to fail. */
  mayBreak?: readonly string[];
  restores?: boolean;
  /** Set for a change of trust. A later job with the same text does it again. */
  trust?: string;
  /** It empties a role, which any other job may do first. */
  empties?: boolean;
  /** The teams that it empties or strands, whose records may go too. */
  emptied?: string[];
  /** What it takes away is withdrawn, with its copies, further names and signatures. */
  withdraws?: boolean;
  revokesRelease?: boolean;
  /** The release that it names. That is recorded as revoked although nothing of it may be listed. */
  release?: string;
  /** The promoted copies for which its job has failed. */
  leaves?: Fact[];
  /** What `keep` chooses from, and what it was asked. */
  mayPrune?: Fact[];
  keeps?: { release: string; count: number; per?: "major" | "minor" };
  promotes?: boolean;
  rollsBack?: boolean;
  /** It says only what may happen. */
  partial?: boolean;
}

type Listing = "adds" | "revokes" | "replaces" | "mayAdd" | "mayDrop" | "mayPrune" | "mayBreak" | "leaves";

export const all = (intents: Intent[], ...fields: Listing[]) =>
  new Set(intents.flatMap((intent) => fields.flatMap((field) => intent[field] ?? [])));

/** What may be seen of a job whose work is done only in part, or perhaps not at all. */
export function inPart({ adds = [], mayAdd = [], revokes = [], replaces = [], mayDrop = [], ...rest }: Intent): Intent {
  return { ...rest, partial: true, mayAdd: [...adds, ...mayAdd], mayDrop: [...revokes, ...replaces, ...mayDrop] };
}
