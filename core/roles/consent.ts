// A job that applies the config has no flags, so the config holds the choice. Each choice names the change that it is
// for: the versions of the role as they were reviewed, and what is to become of it. It can never fit another.
import type { Consent } from "../config/layout.ts";
import type { Allowance } from "../gate/change.ts";
import type { Effect } from "../gate/effect.ts";
import { strandedBy } from "../gate/effects.ts";
import type { Json } from "../json.ts";
import { canonical, sha256 } from "../metadata/canonical.ts";
import { digestOf } from "../metadata/envelope.ts";
import { type Authority, fingerprintsOf } from "../metadata/signatures.ts";
import { grouped } from "../releases/removals.ts";
import { claimedBy, type DelegationGraph, type RoleNode } from "../state/graph.ts";
import type { RoleOverlay } from "../state/role-overlay.ts";
import { ownerOf } from "../trust/lookup.ts";

const ID_DIGITS = 32;

/** The config's choices for one change, and those that the change still lacks. */
export class Consents {
  private readonly given: Consent[] = [];
  private readonly lacking: Consent[] = [];

  constructor(
    private readonly written: readonly Consent[],
    private readonly overlay: RoleOverlay,
  ) {}

  /** Names the signing of a role and its bins, as they are now, by these keys. */
  signingOf(role: string, parts: readonly RoleNode[], keys: Authority): string {
    return this.idOf(role, parts, [[...fingerprintsOf(keys)].sort(), keys.threshold]);
  }

  has(consent: Consent): boolean {
    const isGiven = this.written.some((one) => entryFor(one) === entryFor(consent));
    if (isGiven) this.given.push(consent);
    return isGiven;
  }

  ask(consent: Consent): void {
    this.lacking.push(consent);
  }

  /** Whether the config accepts all that clients lose, role by role. It is asked for the rest. */
  acceptLosses({ targets, unsigned, abandoned }: Effect, allow: Allowance, live: DelegationGraph): boolean {
    const stranded = grouped(strandedBy(targets, allow), ({ step }) => ownerOf(step));
    const losing = new Set([...stranded.keys(), ...unsigned, ...abandoned.filter((role) => !allow.empty?.has(role))]);
    const needed = [...losing].map((role): Consent => {
      const node = live.get(role);
      // Reordering two roles changes neither, only their parent.
      const parents = node?.steps.flatMap(({ parent }) => live.get(parent?.role ?? "") ?? []) ?? [];
      const lost = stranded.get(role)?.map(({ name, entry }) => [name, entry]) ?? [];
      return { choice: "strand", role, change: this.idOf(role, node ? [node, ...parents] : [], lost) };
    });
    const open = needed.filter((one) => !this.has(one));
    this.lacking.push(...open);
    return needed.length > 0 && open.length === 0;
  }

  /** The whole setting that lets the change through, or nothing if it lacks no choice. */
  advice(): string {
    const { written, given, lacking } = this;
    if (lacking.length === 0) return "";
    const outdated = lacking.filter(({ role }) => written.some((one) => one.role === role)).map(({ role }) => role);
    const why =
      outdated.length > 0 ? `The config's consent for role ${outdated.join(", ")} is for another change. ` : "";
    const other = lacking.some(({ choice }) => choice === "witness")
      ? ", or the same with empty in place of witness"
      : "";
    return `${why}${adviceFor([...given, ...lacking])}${other}`;
  }

  private idOf(role: string, nodes: readonly RoleNode[], outcome: Json): string {
    const versions = nodes.map((node) => {
      const document = claimedBy(node);
      return document ? digestOf(document) : this.overlay.versionOf(node.steps[0].role);
    });
    return sha256(canonical([role, versions, outcome])).slice(0, ID_DIGITS);
  }
}

export function adviceFor(consents: readonly Consent[]): string {
  const setting = `consent: [${consents.map(entryFor).join(", ")}]`;
  return `To choose in the config, for this change alone, give it the line \`${setting}\``;
}

function entryFor({ choice, role, change }: Consent): string {
  return `{ ${choice}: ${role}, change: "${change}" }`;
}
