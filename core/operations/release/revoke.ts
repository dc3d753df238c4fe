import { parseTagged } from "../../artifacts/images/reference.ts";
import { imageTargetName } from "../../artifacts/images/target.ts";
import { quoteName } from "../../artifacts/names.ts";
import { ArtifactCopy } from "../../commit/artifact-copy.ts";
import { mapLimited } from "../../concurrency.ts";
import { messageOf, TufsealError } from "../../errors.ts";
import { checkPlainNames } from "../../gate/usable/plain-names.ts";
import { filterOf } from "../../history/filter.ts";
import { unlessLost } from "../../history/past-state.ts";
import { readCheckpoint } from "../../history/read.ts";
import { writeInstallers } from "../../install/scripts/index.ts";
import { sameJson } from "../../metadata/canonical.ts";
import { formatTime } from "../../metadata/documents.ts";
import { releasesAndDrafts } from "../../metadata/target-fields.ts";
import { selectCopies } from "../../publish/promoted-copies.ts";
import { type Promoting, planPromotion } from "../../publish/promoting.ts";
import { publish } from "../../publish/publish.ts";
import { correctReasons } from "../../publish/reasons.ts";
import { notPublished, type Selection, selectRelease, selectTargets } from "../../publish/selection.ts";
import { selectWindow, type WindowSelection } from "../../publish/time-window.ts";
import { displacedSince, selectAll } from "../../publish/whole-role.ts";
import type { Channel } from "../../releases/channels.ts";
import type { Edits } from "../../releases/edits.ts";
import { removalsFor } from "../../releases/removals.ts";
import { revocationOf, revocationOfEach } from "../../releases/revocation.ts";
import { revocationReason } from "../../request/revoke-input.ts";
import type { Difference, Review, RevokeResult } from "../../results.ts";
import { type Basis, type Planner, rolesAt } from "../../roles/planned-change.ts";
import type { Input } from "../../schema/inputs.ts";
import { DEFAULT_PARALLEL } from "../../schema/settings.ts";
import type { Session } from "../../session.ts";
import { confirmation } from "../../state/confirm.ts";
import { openPublisher, type Publisher } from "../../state/job.ts";
import type { RoleOverlay } from "../../state/role-overlay.ts";
import { chainOf, type Found, ownerOf, requireRole, visitRoles } from "../../trust/lookup.ts";

/** What goes, with its promoted copies. */
type Chosen = Selection & Pick<WindowSelection, "channels" | "edits"> & Partial<WindowSelection>;
type Outcome = Pick<RevokeResult, "revoked" | "stillServed" | "emptied" | "rolledBack">;

export async function revoke(session: Session, input: Input<"revoke">): Promise<RevokeResult> {
  const { images = [], prefix, role } = input;
  const targets = [...(input.targets ?? []), ...images.map((image) => imageTargetName(parseTagged(image), prefix))];
  const release = input.release?.normalize("NFC");
  const { all } = input;
  if (all && !role)
    throw new TufsealError("usage", "all (--all) withdraws what one role lists: name the role (--role)");
  const now = session.host.now();
  const { since, until, by } = filterOf({ since: input.since, until: input.until, by: input.by }, now);
  if ([targets.length > 0, release !== undefined, all, since].filter(Boolean).length !== 1) {
    const many = "or all (--all) of a role, or all since a time (--since)";
    throw new TufsealError("usage", `give either targets or a release (--release) to revoke, ${many}`);
  }
  if (since && since > now) {
    const problem = `since (--since) is ${formatTime(since)}, which is still to come: it is ${formatTime(now)} here`;
    throw new TufsealError("usage", `${problem}. A time with no zone is in UTC, so add yours, such as +01:00`);
  }
  const reason = revocationReason(input);
  const publisher = await openPublisher(session);
  const { keyring, host } = publisher;
  const artifacts = new ArtifactCopy(publisher);
  const confirm = confirmation(host, input.yes, {
    does: "withdraws many releases",
    shownBy: `"tufseal revoke --dry-run"`,
  });
  // A checkpoint that is read after the live state may be ahead of it.
  const checkpoint = since && (await readCheckpoint(publisher.store).catch(unlessLost));
  let first: Selection | undefined;
  let last: Chosen | undefined;
  let outcome: Outcome | undefined;
  let corrected = false;

  const named = async ({ overlay }: Basis): Promise<Chosen> => {
    const selection = release
      ? await selectRelease(overlay, keyring, release, input)
      : all && role
        ? await selectAll(overlay, keyring, role, input.paths)
        : await selectTargets(overlay, keyring, targets, role);
    const scope = { paths: input.paths, roles: role ? [role] : undefined };
    if (all && first) selection.remembered.push(...(await displacedSince(overlay, first.found)));
    first ??= selection;
    const replaced = release || all ? [] : replacedSince(first.found, selection.found);
    const withReplaced = { ...selection, found: [...selection.found, ...replaced] };
    const { copies, channels } = await selectCopies(overlay, keyring, withReplaced, {
      release,
      names: targets,
      scope,
      all,
    });
    const { remembered, revokedIn, problems } = selection;
    const found = [...selection.found, ...copies];
    if (release && found.length + remembered.length + revokedIn.length + problems.size === 0)
      throw notPublished(`release ${quoteName(release)}`, role);
    const edits: Chosen["edits"] = (given) => {
      const why = { cause: release ? ("release" as const) : ("target" as const), release, ...given };
      const made = all ? revocationOfEach(found, remembered, why) : revocationOf(found, remembered, why);
      for (const one of replaced) for (const removal of removalsFor(one, why)) made.record(one.step, removal);
      return made;
    };
    return { ...selection, found, channels, edits };
  };

  const planner: Planner = async (basis) => {
    const { live, overlay } = basis;
    if (role) await requireRole(overlay, role);
    const selection: Chosen = since
      ? await selectWindow(publisher, basis, { since, until, by, role, paths: input.paths, checkpoint })
      : await named(basis);
    const { found, channels, revokedIn } = selection;
    const edits = selection.edits({ at: formatTime(host.now()), reason });
    // A retry of a parked revocation finds nothing left to do, and still reports the names.
    const revokes = edits.list.length > 0;
    corrected = !!reason && (await correctReasons(overlay, keyring, selection, reason, edits));
    const names = new Set(found.map(({ name }) => name));
    const touched = channels.filter((channel) => channel.copies.some(({ name }) => names.has(name)));
    const returns = input.roll_back
      ? await planReturns(artifacts, publisher, basis, touched, selection, release ? [] : found)
      : [];
    last = selection;
    if (revokes) outcome = await outcomeOf(overlay, found, edits, touched, returns);
    const steps = [...edits.steps, ...returns.flatMap((plan) => plan.edits.steps)];
    const written = [...found, ...returns.flatMap((plan) => [...plan.copies, ...plan.dropped])];
    const what = since
      ? `all that was signed since ${since.toISOString()}`
      : all
        ? `all of role ${role}`
        : release
          ? `release ${release}`
          : targets.slice(0, 3).join(", ");
    const message = `Revoke ${what}`;
    return {
      message,
      confirm: all || since ? () => confirm(reviewOf(message, selection, outcome)) : undefined,
      roles: rolesAt(steps),
      queues: [...steps, ...revokedIn].map(ownerOf),
      targets: written.map(({ name, step }) => ({ name, roles: chainOf(step) })),
      allow: { uncover: role !== undefined || !!since },
      passesPending: !!since,
      withdraws: true,
      changes: async (dryRun) => {
        for (const plan of dryRun ? [] : returns) await artifacts.store(live, plan);
        return [...edits.list, ...returns.flatMap((plan) => plan.edits.list)];
      },
    };
  };
  session.registryWork.keyIsOptional = true;
  const result = await publish(publisher, planner, { dryRun: input.dry_run });
  // The job that this one repeats may have died before it reached the registry.
  if (result.outcome !== "parked" && !input.dry_run)
    Object.assign(session.registryWork, {
      sweep: targets,
      sweepFor: (all || since) && !outcome ? "all" : release && { release },
    });
  if (reason && all && !outcome) last?.warnings.add("each release was revoked before, and keeps the reason given then");
  for (const message of last?.warnings ?? []) host.emit({ type: "warning", message });
  const { notUndone, doubts, problems = [] } = last ?? {};
  const more = { ...(corrected ? { corrected: true as const } : {}), ...(since && { notUndone, doubts }) };
  return { ...result, revoked: [], ...outcome, ...more, problems: [...problems, ...(result.problems ?? [])] };
}

/** The list that a person is shown before a revocation that names none of it. */
function reviewOf(
  title: string,
  { found, notUndone = [], doubts = [] }: Chosen,
  { emptied = [], stillServed = [] }: Partial<Outcome> = {},
): Review {
  const changes = found.map(({ name, entry, step }): Difference => {
    const releases = releasesAndDrafts(entry).map((one) => one.name);
    const detail = releases.length > 0 ? `${name} (release ${releases.join(", ")})` : name;
    return { role: ownerOf(step), action: "remove", subject: "target", detail };
  });
  const notes = [
    ...stillServed.map(
      ({ name, releases, role }) => `${name} would stay in ${role ? `role ${role}` : `release ${releases.join(", ")}`}`,
    ),
    ...emptied.map((folder) => `channel ${folder} would be empty`),
    ...notUndone.map(({ role, message }) => `not undone, in role ${role}: ${message}`),
    ...doubts,
  ];
  return { title, digests: [], changes, needs: [], notes };
}

/** A change that goes first may give a name other bytes. Those that clients got when the job began are revoked too. */
function replacedSince(earlier: readonly Found[], current: readonly Found[]): Found[] {
  return current.flatMap(({ name, entry, step }) => {
    const old = earlier.find((one) => one.name === name && ownerOf(one.step) === ownerOf(step));
    return old && !sameJson(old.entry.hashes, entry.hashes) ? { ...old, step } : [];
  });
}

/** Takes each channel back to the release that it held before. One that cannot go back must not stop the revocation. */
async function planReturns(
  artifacts: ArtifactCopy,
  publisher: Publisher,
  basis: Basis,
  channels: readonly Channel[],
  { problems }: Selection,
  revokedByName: readonly Found[],
) {
  const plans: Promoting[] = [];
  for (const { folder, previous, copies } of channels) {
    try {
      if (!previous) throw new TufsealError("not-found", "it has no record of an earlier release");
      const options = { role: ownerOf((copies[0] as Found).step), forgetsHeld: true, writeInstallers };
      const plan = await planPromotion(publisher, basis, previous, folder, options);
      const shared = plan.promoted.find(({ source, name }) =>
        revokedByName.some(
          (one) => one.name === source.name || (one.name === name && sameJson(one.entry.hashes, source.entry.hashes)),
        ),
      );
      if (shared)
        throw new TufsealError(
          "refused",
          `release ${quoteName(previous.name)} has ${quoteName(shared.source.name)} too`,
        );
      const held = (name: string) => copies.find((one) => one.name === name)?.entry;
      await checkPlainNames(publisher, basis.live, () =>
        plan.copies.map(({ name, entry }) => ({ name, before: held(name), after: entry })),
      );
      await artifacts.verify(basis.live, plan.promoted);
      plans.push(plan);
    } catch (error) {
      if (!(error instanceof TufsealError)) throw error;
      problems.add(`channel ${quoteName(folder)} was not rolled back: ${messageOf(error)}`);
    }
  }
  return plans;
}

/** The names that clients get after the edits, in another release or from another role. */
async function servedAfter(overlay: RoleOverlay, found: readonly Found[], edits: Edits) {
  const edited = new Map(
    edits.list.flatMap((edit) => ("name" in edit ? [[`${edit.role}\n${edit.name}`, edit] as const] : [])),
  );
  const roles = overlay.passingOver();
  const served = await mapLimited([...new Set(found.map(({ name }) => name))], DEFAULT_PARALLEL, async (name) => {
    const own: NonNullable<Outcome["stillServed"]> = [];
    await visitRoles(roles, name, (step, body) => {
      const edit = edited.get(`${step.role}\n${name}`);
      const entry = edit ? edit.kind === "put" && edit.entry : body.targets[name];
      if (!entry) return false;
      const releases = releasesAndDrafts(entry).map((one) => one.name);
      own.push({ name, releases, ...(!edit && { role: ownerOf(step) }) });
      return true;
    });
    return own;
  });
  return served.flat();
}

async function outcomeOf(
  overlay: RoleOverlay,
  found: readonly Found[],
  edits: Edits,
  channels: Channel[],
  returns: Promoting[],
): Promise<Outcome> {
  const stillServed = await servedAfter(overlay, found, edits);
  const served = new Set([...stillServed, ...returns.flatMap(({ copies }) => copies)].map(({ name }) => name));
  const names = new Set(found.map(({ name }) => name));
  const rolledBack = returns.map(({ channel, next }) => ({ channel: channel?.folder ?? "", release: next.name }));
  const emptied = channels
    .filter(
      ({ folder, copies }) =>
        copies.every(({ name }) => names.has(name)) && !rolledBack.some((one) => one.channel === folder),
    )
    .map(({ folder }) => folder);
  return {
    revoked: [...names].filter((name) => !served.has(name)),
    ...(stillServed.length > 0 && { stillServed }),
    ...(emptied.length > 0 && { emptied }),
    ...(rolledBack.length > 0 && { rolledBack }),
  };
}
