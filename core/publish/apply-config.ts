import type { Layout } from "../config/layout.ts";
import { ruleNotes } from "../downloads/rule.ts";
import { TufsealError } from "../errors.ts";
import { effectOfTrust, sampleOf } from "../gate/effect.ts";
import { strandedBy, surfacedBy, unintendedEffects } from "../gate/effects.ts";
import { refuse } from "../gate/refuse.ts";
import { beyondLookupLimit } from "../gate/usable/lookup-limit.ts";
import type { ApplyResult, PlanResult } from "../results.ts";
import { readGraphPastLost } from "../roles/configured-children.ts";
import { Consents } from "../roles/consent.ts";
import { previewOf } from "../roles/differences/preview.ts";
import { type Choices, type ConfigChange, rolesFromConfig } from "../roles/from-config.ts";
import { overlayAfter, planTrustChange } from "../roles/trust-change.ts";
import { readConfigKeys } from "../roles/wanted-keys.ts";
import type { Input } from "../schema/inputs.ts";
import type { Session } from "../session.ts";
import { openKeyring, openPublisher } from "../state/job.ts";
import type { Keyring } from "../state/keyring.ts";
import { RoleOverlay } from "../state/role-overlay.ts";
import { ownerOf } from "../trust/lookup.ts";
import { openRepository } from "../trust/open.ts";
import { changeTrust } from "./change-trust.ts";
import { ConfigCommit } from "./config-commit.ts";

export function requireLayout({ layout, configFile }: Session): Layout {
  if (layout) return layout;
  throw new TufsealError(
    "usage",
    `this command needs a config with roles, and ${configFile} is missing or has none: name another (--config), or run "tufseal init"`,
  );
}

/** What `applyConfig` would do. Reads as a consumer does, and needs no private key. */
export async function planConfig(session: Session, choices: Choices): Promise<PlanResult> {
  const layout = requireLayout(session);
  const overlay = new RoleOverlay(await openRepository(session, { acceptExpired: true }));
  const keyring = await openKeyring(session);
  const change = await configChange(layout, overlay, keyring, choices);
  const planned = await planTrustChange(overlay, change);
  const { changes, needs } = await previewOf(overlay, change, planned, keyring);
  const unexplained = planned.roles.filter(({ role, owner }) => {
    return role === owner && !changes.some((one) => one.role === role || role === "root");
  });
  const notes = [...change.notes, ...unexplained.map(({ role }) => `role ${role} gets a new version`)];
  notes.push(...ruleNotes(session.settings, overlay.live));
  return { changes, needs, notes, blockers: change.blockers };
}

export async function applyConfig(session: Session, input: Input<"apply">): Promise<ApplyResult> {
  const layout = requireLayout(session);
  const publisher = await openPublisher(session);
  const fromCommit = input.from_commit || input.rewritten_from;
  const commit = new ConfigCommit(publisher, layout, input.rewritten_from);
  if (fromCommit) await commit.record();
  const result = await changeTrust(publisher, input.yes, async (overlay) => {
    const configCommit = await commit.check(overlay.live);
    const change = await configChange(layout, overlay, publisher.keyring, input);
    const checked = await commit.checkRoles(overlay, change);
    if (change.blockers.length > 0) refuse(change.blockers.join("\n"));
    // The consent is spent once its change is published, and the job may have died before it was done with the copies.
    const mayHaveWithdrawn = change.bodies.size === 0 && layout.consents?.some(({ choice }) => choice !== "witness");
    const notes = ruleNotes(session.settings, overlay.live);
    // Even with no new lifetime, this has a timestamp signed, which records the downloads.
    const stamped = notes.length > 0 && {
      notes: [...(checked.notes ?? []), ...notes],
      lifetimes: { ...checked.lifetimes },
    };
    return { ...checked, ...stamped, configCommit, ...(mayHaveWithdrawn && { allow: { strand: true } }) };
  });
  if (!fromCommit && commit.isChecked && result.outcome === "unchanged") await commit.record();
  return result;
}

/** What it takes to make the roles what the config says, with all that the gate would refuse it for. */
export async function configChange(
  layout: Layout,
  overlay: RoleOverlay,
  keyring: Keyring,
  choices: Choices,
): Promise<ConfigChange> {
  const [keys, graph] = await Promise.all([
    readConfigKeys(layout, keyring),
    readGraphPastLost(overlay, layout, keyring),
  ]);
  const consents = new Consents(layout.consents ?? [], overlay, graph);
  const change = rolesFromConfig(layout, keys, overlay, graph, choices, consents);
  const { notes, blockers, allow } = change;
  const after = overlayAfter(overlay, change);
  notes.push(...(await beyondLookupLimit(after)));
  if (change.bodies.size === 0 || [...(change.renames?.keys() ?? [])].some((role) => !change.bodies.has(role)))
    return change;

  const effect = await effectOfTrust(overlay, after);
  allow.strand ||= consents.acceptLosses(effect, allow);
  blockers.push(...unintendedEffects(effect, allow));
  const advice = consents.advice();
  if (advice) blockers.push(`${blockers.pop()}. ${advice}`);
  const stranded = strandedBy(effect.targets, allow);
  if (allow.strand && stranded.length > 0) notes.push(`clients would no longer get ${sampleOf(stranded)}`);
  const surfaced = surfacedBy(effect.targets).filter(({ step }) => !allow.adopt?.has(ownerOf(step)));
  if (surfaced.length > 0) notes.push(`clients would start to get ${sampleOf(surfaced)}`);
  return { ...change, bodies: consents.spentIn(change.bodies) };
}
