// A job that applies the config has no flags, so the config holds the choice. Each choice names the change that it is
// for: what the role lists, and what is to become of that. It fits no other change, and it fits only once.
import type { Consent } from "../config/layout.ts";
import type { Allowance } from "../gate/change.ts";
import type { Effect } from "../gate/effect.ts";
import { strandedBy } from "../gate/effects.ts";
import type { Json, JsonObject } from "../json.ts";
import { canonical, sha256 } from "../metadata/canonical.ts";
import type { Root, Targets } from "../metadata/documents.ts";
import { EXTENSION, withExtension } from "../metadata/extension.ts";
import { asCount, asObject } from "../metadata/lenient.ts";
import { type Authority, fingerprintsOf } from "../metadata/signatures.ts";
import { withPositions } from "../releases/order.ts";
import { grouped } from "../releases/removals.ts";
import { removalsForDigest } from "../releases/stored.ts";
import { claimedBy, type DelegationGraph, type RoleNode } from "../state/graph.ts";
import type { RoleOverlay } from "../state/role-overlay.ts";
import { chainOf, ownerOf } from "../trust/lookup.ts";

const ID_DIGITS = 32;

/** The config's choices for one change, and those that the change still lacks. */
export class Consents {
  private readonly given: Consent[] = [];
  private readonly lacking: Consent[] = [];

  constructor(
    private readonly written: readonly Consent[],
    private readonly overlay: RoleOverlay,
    private readonly live: DelegationGraph,
  ) {}

  /** Names the signing of what a role and its bins list by these keys. It is worked out only if it is needed. */
  signingOf(role: string, parts: readonly RoleNode[], keys: Authority): () => string {
    return () =>
      this.idOf(role, [parts.map((part) => this.contentOf(part)), [...fingerprintsOf(keys)].sort(), keys.threshold]);
  }

  names(role: string): boolean {
    return this.written.some((one) => one.role === role);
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
  acceptLosses({ targets, unsigned, abandoned }: Effect, allow: Allowance): boolean {
    const stranded = grouped(strandedBy(targets, allow), ({ step }) => ownerOf(step));
    const losing = new Set([...stranded.keys(), ...unsigned, ...abandoned.filter((role) => !allow.empty?.has(role))]);
    const needed = [...losing].map((role): Consent => {
      const lost = stranded.get(role)?.map(({ name, entry }) => [name, entry]) ?? [];
      return {
        choice: "strand",
        role,
        change: this.idOf(role, [lost, abandoned.includes(role) && this.overlay.versionOf(role)]),
      };
    });
    const open = needed.filter((one) => !this.has(one));
    this.lacking.push(...open);
    return needed.length > 0 && open.length === 0;
  }

  /** The whole setting that lets the change through, or nothing if it lacks no choice. */
  advice(): string {
    const { given, lacking } = this;
    if (lacking.length === 0) return "";
    const outdated = lacking.filter(({ role }) => this.names(role)).map(({ role }) => role);
    const why =
      outdated.length > 0 ? `The config's consent for role ${outdated.join(", ")} is for another change. ` : "";
    const other = lacking.some(({ choice }) => choice === "witness")
      ? ", or the same with empty in place of witness"
      : "";
    return `${why}${adviceFor([...given, ...lacking])}${other}`;
  }

  /** The change's roles, in which the consents that it uses are counted, so that they never fit again. */
  spentIn(changed: ReadonlyMap<string, Root | Targets>): Map<string, Root | Targets> {
    const bodies = new Map(changed);
    for (const { role } of this.given) {
      for (const name of new Set([role, ...this.keepersOf(role)])) {
        const body = bodies.get(name);
        if (body)
          bodies.set(name, withExtension(body, { consents: { ...usesIn(body), [role]: this.usesOf(role) + 1 } }));
      }
    }
    return bodies;
  }

  private keepersOf(role: string): string[] {
    return ["targets", ...(this.live.get(role)?.steps.flatMap(chainOf) ?? [])];
  }

  private usesOf(role: string): number {
    const bodies = this.keepersOf(role).flatMap((name) => claimedBy(this.live.get(name))?.signed ?? []);
    return Math.max(0, ...bodies.map((body) => asCount(usesIn(body)[role]) ?? 0));
  }

  /** What a role lists, which a renewal or a rotation leaves as it is. Of a lost role, only the version is known. */
  private contentOf(node: RoleNode): Json {
    const [{ role }, body] = [node.steps[0], claimedBy(node)?.signed];
    if (!body) return this.overlay.versionOf(role);
    const { placed = null } = asObject(withPositions(body, role, this.overlay.live?.snapshot.signed)[EXTENSION]);
    return [body.targets, removalsForDigest(body), placed];
  }

  private idOf(role: string, effect: Json): string {
    return sha256(canonical([role, this.usesOf(role), effect])).slice(0, ID_DIGITS);
  }
}

function usesIn(body: Root | Targets): JsonObject {
  return asObject(asObject(body[EXTENSION]).consents);
}

export function adviceFor(consents: readonly Consent[]): string {
  const setting = `consent: [${consents.map(entryFor).join(", ")}]`;
  return `To choose in the config, for this change alone, give it the line \`${setting}\``;
}

function entryFor({ choice, role, change }: Consent): string {
  return `{ ${choice}: ${role}, change: "${change}" }`;
}
