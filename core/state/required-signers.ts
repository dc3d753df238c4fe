import type { Body, Document, Root, Targets } from "../metadata/documents.ts";
import { withOnlySignatures } from "../metadata/envelope.ts";
import { type Authority, checkSignatures, rootAuthority, sameAuthority } from "../metadata/signatures.ts";
import { chainOf, ownerOf, recordKeeperOf, type Step } from "../trust/lookup.ts";
import type { Repository } from "../trust/repository.ts";
import type { DelegationGraph } from "./graph.ts";

export interface Requirement {
  authority: Authority;
  /** `outgoing` is the old root's threshold. `courtesy` keys sign if at hand, for clients that have the old root. */
  kind: "required" | "outgoing" | "courtesy";
}

/** A role that is about to get a new version, and who must sign it. */
export interface RequiredSigners {
  role: string;
  /** The role as users know it: for a bin, the role that is spread over it. */
  owner: string;
  requirements: Requirement[];
  /** For a role below a first-level one: the first-level roles that it hangs from, who decide its keys. */
  teams?: string[];
  /** For a bin: the role that is spread over it, if the same keys sign both. */
  above?: Step;
}

/** A role's next version, with the signatures that it has so far. */
export interface NextRole extends RequiredSigners {
  document: Document<Root | Targets>;
}

/** A role must satisfy every delegation that leads to it. */
export function signersOf(steps: readonly [Step, ...Step[]]): RequiredSigners {
  const authorities = steps.map(({ edge }) => edge.authority);
  const distinct = authorities.filter((one, at) => authorities.findIndex((other) => sameAuthority(one, other)) === at);
  const requirements = distinct.map((authority): Requirement => ({ authority, kind: "required" }));
  const keeper = recordKeeperOf(steps[0]);
  const teams = steps.flatMap((step) => chainOf(step).slice(1, -1).slice(0, 1));
  return {
    role: steps[0].role,
    owner: ownerOf(steps[0]),
    requirements,
    teams,
    ...(keeper !== steps[0] && { above: keeper }),
  };
}

/** Who signs a top-level role under `root`, which may be replacing `old`. */
export function topSigners(role: keyof Root["roles"], root: Root, old: Root | undefined): RequiredSigners {
  const authority = rootAuthority(root, role);
  const requirements: Requirement[] = [{ authority, kind: "required" }];
  const outgoing = old && rootAuthority(old, role);
  if (outgoing && !sameAuthority(outgoing, authority)) {
    requirements.unshift({ authority: outgoing, kind: role === "root" ? "outgoing" : "courtesy" });
  }
  return { role, owner: role, requirements };
}

/** Undefined for a role that no delegation leads to. */
export function signersIn(graph: DelegationGraph, role: string, root: Root | undefined, old: Root | undefined) {
  if (root && (role === "root" || role === "targets")) return topSigners(role, root, old);
  const steps = graph.get(role)?.steps;
  return steps && signersOf(steps);
}

/** Who signs the snapshot and the timestamp in a publish that ends under `root`. */
export function onlineSigners(live: Repository | undefined, root: Root): [RequiredSigners, RequiredSigners] {
  return [topSigners("snapshot", root, live?.root.signed), topSigners("timestamp", root, live?.root.signed)];
}

/** The requirements that must be met. */
export function binding({ requirements }: RequiredSigners): Requirement[] {
  return requirements.filter(({ kind }) => kind !== "courtesy");
}

export function isSatisfied(signers: RequiredSigners, document: Document): boolean {
  return binding(signers).every(({ authority }) => checkSignatures(document, authority).met);
}

/** Anyone who can write the store can add to what surrounds the signed part, and clients may choke on it. */
export function withValidSignatures<T extends Body>(
  { requirements }: RequiredSigners,
  document: Document<T>,
): Document<T> {
  const valid = requirements.flatMap(({ authority }) => validSignatures(document, authority));
  return withOnlySignatures(document, new Set(valid));
}

/** Every ID under which a key has signed, where `checkSignatures` names one for each key. */
function validSignatures(document: Document, { keys }: Authority): string[] {
  return [...keys].flatMap((entry) => checkSignatures(document, { keys: new Map([entry]), threshold: 1 }).signed);
}
