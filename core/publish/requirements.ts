import type { Body, Document, Root, Targets } from "../metadata/documents.ts";
import { withOnlySignatures } from "../metadata/envelope.ts";
import { type Authority, checkSignatures, rootAuthority, sameAuthority } from "../metadata/signatures.ts";
import type { Need } from "../results.ts";
import { chainOf, ownerOf, type Step } from "../trust/lookup.ts";
import type { Keyring } from "./keyring.ts";

export interface Requirement {
  authority: Authority;
  /** `outgoing` is the old root's threshold. `courtesy` keys sign if at hand, for clients that have the old root. */
  kind: "required" | "outgoing" | "courtesy";
}

/** A role that is about to get a new version, and who must sign it. */
export interface Duty {
  role: string;
  /** The role as users know it: for a bin, the role that is spread over it. */
  owner: string;
  requirements: Requirement[];
  /** For a role below a first-level one: the first-level roles that it hangs from, who decide its keys. */
  teams?: string[];
}

export interface RoleVersion extends Duty {
  document: Document<Root | Targets>;
}

/** A role must satisfy every delegation that leads to it. */
export function dutyOf(steps: readonly [Step, ...Step[]]): Duty {
  const authorities = steps.map(({ edge }) => edge.authority);
  const distinct = authorities.filter((one, at) => authorities.findIndex((other) => sameAuthority(one, other)) === at);
  const requirements = distinct.map((authority): Requirement => ({ authority, kind: "required" }));
  const teams = steps.flatMap((step) => chainOf(step).slice(1, -1).slice(0, 1));
  return { role: steps[0].role, owner: ownerOf(steps[0]), requirements, teams };
}

/** A top-level role's duty under `root`, which may be replacing `old`. */
export function topDuty(role: keyof Root["roles"], root: Root, old: Root | undefined): Duty {
  const authority = rootAuthority(root, role);
  const requirements: Requirement[] = [{ authority, kind: "required" }];
  const outgoing = old && rootAuthority(old, role);
  if (outgoing && !sameAuthority(outgoing, authority)) {
    requirements.unshift({ authority: outgoing, kind: role === "root" ? "outgoing" : "courtesy" });
  }
  return { role, owner: role, requirements };
}

function binding({ requirements }: Duty): Requirement[] {
  return requirements.filter(({ kind }) => kind !== "courtesy");
}

export function isSatisfied(duty: Duty, document: Document): boolean {
  return binding(duty).every(({ authority }) => checkSignatures(document, authority).met);
}

/** Anyone who can write the store can add to what surrounds the signed part, and clients may choke on it. */
export function withValidSignatures<T extends Body>({ requirements }: Duty, document: Document<T>): Document<T> {
  const valid = requirements.flatMap(({ authority }) => validSignatures(document, authority));
  return withOnlySignatures(document, new Set(valid));
}

/** Every ID under which a key has signed, where `checkSignatures` names one for each key. */
function validSignatures(document: Document, { keys }: Authority): string[] {
  return [...keys].flatMap((entry) => checkSignatures(document, { keys: new Map([entry]), threshold: 1 }).signed);
}

export async function canSatisfy(keyring: Keyring, duties: readonly Duty[]): Promise<boolean> {
  await keyring.open(...new Set(duties.map(({ owner }) => owner)));
  for (const duty of duties)
    for (const { authority } of binding(duty)) if (!(await keyring.holds(duty.owner, authority))) return false;
  return true;
}

/** Who has signed and who could, with each role's bins folded into it. */
export function needsOf(duties: readonly (Duty & { document?: Document })[], keyring?: Keyring): Need[] {
  const needs = new Map<string, Need>();
  for (const duty of duties) {
    for (const { authority, kind } of binding(duty)) {
      const unsigned = duty.document ? checkSignatures(duty.document, authority).unsigned : [...authority.keys.keys()];
      const keys = [...authority.keys].map(([id, key]) => {
        return { id, ref: keyring?.refOf(key), signed: !unsigned.includes(id), atHand: !!keyring?.signerFor(key) };
      });
      const need = { role: duty.owner, outgoing: kind === "outgoing", threshold: authority.threshold, keys };
      needs.set(JSON.stringify(need), need);
    }
  }
  return [...needs.values()];
}
