import { quoteName, quoteNames } from "../../artifacts/names.ts";
import { pathMatcher } from "../../artifacts/patterns.ts";
import { mapLimited } from "../../concurrency.ts";
import { TufsealError } from "../../errors.ts";
import { refuse } from "../../gate/refuse.ts";
import { sameJson } from "../../metadata/canonical.ts";
import { formatTime } from "../../metadata/documents.ts";
import { targetPath } from "../../metadata/file-names.ts";
import { shortId } from "../../metadata/signatures.ts";
import { type DraftMembership, isStored, promotionOf, releasesAndDrafts } from "../../metadata/target-fields.ts";
import type { ValidProposal } from "../../pending/judge.ts";
import { anyWaiting } from "../../pending/queue.ts";
import { isProvenanceName } from "../../provenance/target.ts";
import { draftIn, selectDraft } from "../../publish/open-draft.ts";
import { planPruning } from "../../publish/pruning.ts";
import { publish } from "../../publish/publish.ts";
import { withKeyAtHand } from "../../publish/selection.ts";
import { Edits } from "../../releases/edits.ts";
import { NO_BINS } from "../../releases/indexed-bins.ts";
import { joined } from "../../releases/joining.ts";
import { type Keeping, NO_PRUNING, withPruning } from "../../releases/keep.ts";
import { contextOf, membersOf, rolesHolding } from "../../releases/members.ts";
import { type Release, releasesIn, whyIncomplete } from "../../releases/release.ts";
import { grouped, whyGone } from "../../releases/removals.ts";
import { recordedProject } from "../../releases/stored.ts";
import { releaseName } from "../../request/sign-input.ts";
import type { SignResult } from "../../results.ts";
import { type Basis, type Planner, rolesAt } from "../../roles/planned-change.ts";
import type { Input } from "../../schema/inputs.ts";
import { DEFAULT_PARALLEL } from "../../schema/settings.ts";
import type { Session } from "../../session.ts";
import { openPublisher, type Publisher } from "../../state/job.ts";
import type { RoleOverlay } from "../../state/role-overlay.ts";
import { rolesInScope, type Scope } from "../../trust/listing.ts";
import type { Step } from "../../trust/lookup.ts";
import { chainOf, type Found, ownerOf, requireRole } from "../../trust/lookup.ts";
import { toTarget } from "../../trust/target.ts";

/** Turns a draft into one version of its release. */
export async function publishRelease(session: Session, input: Input<"publish">): Promise<SignResult> {
  const release = await releaseName(session, input);
  if (!release)
    throw new TufsealError("usage", "say which draft to publish: give release or release_file (--release NAME)");
  const scope = { paths: input.paths, roles: input.role ? [input.role] : undefined };
  const publisher = await openPublisher(session);
  let [targets, retired, warnings]: [Found[], string[], string[]] = [[], [], []];

  const planner: Planner = async (basis) => {
    const { overlay, order } = basis;
    const selected = await selectDraft(overlay, publisher.keyring, release, scope);
    const { parts, published } = selected;
    const waiting = await waitingParts(publisher, basis, release, scope);
    if (parts.length + published.length + waiting.steps.length === 0) throw await noDraft(overlay, release, scope);
    requireFiles(release, [...parts, ...published, ...waiting.files], input.expect_files);

    const drafts = await wholeDrafts(basis, release, scope, parts);
    const signed = formatTime(session.host.now());
    const released = drafts.flatMap(({ draftFiles, project }) =>
      draftFiles.map(({ name, entry, step }) => {
        const draft = draftIn(entry, release) as DraftMembership;
        const own = {
          order: draft.restored ? draft.order : order,
          project: recordedProject(entry, draft, name) ?? project,
        };
        return { name, step, entry: joined(entry, { name: release, signed, ...own }) };
      }),
    );
    [targets, warnings] = [[...published, ...released], selected.warnings];
    const keeping = keepingOf(release, drafts);
    const pruning = keeping ? await planPruning(basis, keeping, (message) => warnings.push(message)) : NO_PRUNING;
    if (parts.length > 0) retired = pruning.releases;
    const puts = new Edits();
    for (const { name, entry, step } of released) puts.put(step, name, entry);
    const steps = [...puts.steps, ...waiting.steps, ...pruning.edits.steps];
    return {
      message: `Release ${release}`,
      release,
      roles: rolesAt(steps),
      queues: [...steps, ...published.map(({ step }) => step)].map(ownerOf),
      targets: targets.map(({ name, step }) => ({ name, roles: chainOf(step) })),
      changes: async (dryRun) => {
        if (!dryRun) await waiting.requireReady();
        await requireStored(publisher, parts);
        return withPruning(puts.list, pruning);
      },
    };
  };
  const result = await publish(publisher, planner, { dryRun: input.dry_run });
  for (const message of warnings) session.host.emit({ type: "warning", message });
  return { ...result, release, targets: targets.map(toTarget), ...(retired.length > 0 && { retired }) };
}

/** A job of a matrix that never ran leaves no trace in the draft, so only a count shows it. */
function requireFiles(release: string, members: readonly { name: string }[], expected = 0): void {
  const names = [...new Set(members.map(({ name }) => name))].filter((name) => !isProvenanceName(name));
  if (names.length >= expected) return;
  const problem = `draft ${quoteName(release)} has ${names.length} of the ${expected} files that are expected (${quoteNames(names)})`;
  refuse(`${problem}: run the jobs that sign the others, and then publish`);
}

/** The parts by project. A draft that has lost a file is not published as if it were whole. */
async function wholeDrafts({ live, overlay }: Basis, release: string, scope: Scope, parts: readonly Found[]) {
  const context = contextOf(live.snapshot.signed, await rolesHolding(overlay, scope, [release]), scope);
  const own = new Set(parts.map(({ name }) => name));
  const members = await membersOf(overlay, scope, release);
  const listing = members.filter(
    ({ name, entry }) => own.has(name) || !(draftIn(entry, release) || promotionOf(entry)),
  );
  const drafts = releasesIn(listing, context, (name) => name === release).filter((one) => one.draftFiles.length > 0);
  const fault = drafts.map(whyIncomplete).find(Boolean);
  if (fault) refuse(`draft ${quoteName(release)} ${fault}. Sign that again, or revoke the draft`);
  return drafts;
}

/** What the draft's jobs asked for with `keep`. Where they differ, the most is kept. */
function keepingOf(release: string, drafts: readonly Release[]): Keeping | undefined {
  const asked = drafts.flatMap(({ draftFiles, project }) =>
    draftFiles.flatMap((found) => {
      const draft = draftIn(found.entry, release);
      if (!draft?.keep || draft.restored || isProvenanceName(found.name)) return [];
      return { ...found, draft, project: recordedProject(found.entry, draft, found.name) ?? project };
    }),
  );
  if (asked.length === 0) return undefined;
  return {
    release,
    keep: asked.reduce((most, { draft }) => Math.max(most, draft.keep ?? 0), 0),
    per: (["minor", "major"] as const).find((per) => asked.some(({ draft }) => draft.keep_per === per)),
    parts: [...grouped(asked, ({ project }) => project)].map(([project, targets]) => ({ project, targets })),
  };
}

/** The parts of the draft that wait in `pending/`, and are not among the roles to build on. */
async function waitingParts(publisher: Publisher, { live, overlay }: Basis, release: string, scope: Scope) {
  const owners = [...(await rolesInScope(overlay, scope, NO_BINS)).keys()];
  if (!(await anyWaiting(publisher.store, owners))) return { steps: [], files: [], requireReady: async () => {} };
  const { PendingQueues } = await import("../../pending/pending-queues.ts");
  const queues = await PendingQueues.open(publisher, live, owners);
  const matches = scope.paths?.length ? pathMatcher([...scope.paths]) : () => true;
  const held: { name: string; step: Step; proposal: ValidProposal }[] = [];
  for (const proposal of queues.valid) {
    for (const { name, entry } of proposal.added.filter((one) => matches(one.name) && draftIn(one.entry, release))) {
      const current = (await overlay.lookUp(name)).found?.entry;
      const isSeen =
        sameJson(current?.hashes, entry.hashes) &&
        releasesAndDrafts(current ?? entry).some((one) => one.name === release);
      if (!isSeen) held.push({ name, step: await requireRole(overlay, proposal.queue), proposal });
    }
  }
  const mine = await withKeyAtHand(publisher.keyring, held);
  const requireReady = async (): Promise<void> => {
    const ready = mine.length > 0 ? await queues.publishable() : [];
    const stuck = mine.find(({ proposal }) => !ready.includes(proposal))?.proposal;
    const advice = `approve or reject it first ("tufseal pending")`;
    if (stuck)
      refuse(`a part of draft ${quoteName(release)} still waits in change ${shortId(stuck.digest)}: ${advice}`);
  };
  return { steps: mine.map(({ step }) => step), files: mine, requireReady };
}

/** A draft may be weeks old, and watchers act on the release at once. */
async function requireStored({ store }: Publisher, parts: readonly Found[]): Promise<void> {
  await mapLimited(
    parts.filter(({ entry }) => isStored(entry)),
    DEFAULT_PARALLEL,
    async ({ name, entry }) => {
      if ((await store.stat(targetPath(name, entry.hashes.sha256 ?? "")))?.size !== entry.length)
        refuse(`the store has lost ${quoteName(name)}: run the job that signed it again, and then publish`);
    },
  );
}

async function noDraft(overlay: RoleOverlay, release: string, scope: Scope): Promise<TufsealError> {
  const gone = whyGone((await rolesInScope(overlay, scope, NO_BINS)).values(), release);
  if (gone) return new TufsealError("refused", `release ${quoteName(release)} ${gone.words}`);
  const advice = `"tufseal status" lists the open ones, and "tufseal sign --draft" makes one`;
  return new TufsealError("not-found", `there is no draft ${quoteName(release)}: ${advice}`);
}
