import { quoteName } from "../../artifacts/names.ts";
import { pathMatcher } from "../../artifacts/patterns.ts";
import { ArtifactCopy } from "../../commit/artifact-copy.ts";
import { ruleAfter } from "../../downloads/rule.ts";
import { TufsealError } from "../../errors.ts";
import { refuse } from "../../gate/refuse.ts";
import { writeInstallers } from "../../install/scripts/index.ts";
import { planPromotion } from "../../publish/promoting.ts";
import { publish } from "../../publish/publish.ts";
import { channelFolder, goesBack, lastRevokedIn } from "../../releases/promotion.ts";
import { readRange } from "../../releases/versions.ts";
import { releaseName } from "../../request/sign-input.ts";
import type { PromoteResult } from "../../results.ts";
import { type Planner, rolesAt } from "../../roles/planned-change.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Session } from "../../session.ts";
import { openPublisher } from "../../state/job.ts";
import { chainOf, type Found, ownerOf } from "../../trust/lookup.ts";
import { toTarget } from "../../trust/target.ts";

/** Signs a release's files under a channel's prefix, in place of all that is there. */
export async function promote(session: Session, input: Input<"promote">): Promise<PromoteResult> {
  const release = await releaseName(session, input);
  if (!release)
    throw new TufsealError("usage", "say which release to promote: give release or release_file (--release NAME)");
  const folder = channelFolder(input.to);
  const { paths, semver, replace, restore } = input;
  if (semver !== undefined && !(await readRange(semver))(release))
    refuse(
      `${quoteName(folder)} takes only versions in the range ${quoteName(semver)}, and ${quoteName(release)} is none of them`,
    );
  const publisher = await openPublisher(session);
  const artifacts = new ArtifactCopy(publisher);
  let [targets, removed]: [Found[], string[]] = [[], []];
  let rolledBackFrom: string | undefined;
  let unlinked: string | undefined;

  const planner: Planner = async (basis) => {
    const { live, overlay } = basis;
    const plan = await planPromotion(publisher, basis, { name: release, paths }, folder, { ...input, writeInstallers });
    const { promoted, copies, dropped, channel, edits } = plan;
    const graph = overlay.passingOver();
    const held = channel?.held ?? (await lastRevokedIn(graph, folder, copies));
    const newer =
      held && (await goesBack(live, graph, held, plan.next)) && (typeof held === "string" ? held : held.name);
    if (newer && !input.roll_back) {
      const problem = `${quoteName(folder)} ${channel ? "holds" : "last held"} release ${quoteName(newer)}, which is newer than ${quoteName(release)}`;
      refuse(
        `${problem}. This may be an old job that ran again. To take the channel back, ask for it with roll_back (--roll-back)`,
      );
    }
    targets = copies;
    const isDownload = pathMatcher(ruleAfter(session.settings, live)?.patterns ?? []);
    unlinked = plan.installers.find(({ name }) => !isDownload(name))?.name;
    // A retry of a parked promotion finds nothing left to do, and still reports it.
    if (edits.list.length > 0) [removed, rolledBackFrom] = [dropped.map(({ name }) => name), newer || undefined];
    return {
      message: `Promote ${release} to ${folder}`,
      roles: rolesAt(edits.steps),
      queues: [...copies.map(({ step }) => step), ...edits.steps].map(ownerOf),
      targets: [...copies, ...dropped].map(({ name, step }) => ({ name, roles: chainOf(step) })),
      release,
      channel: folder,
      allow: { replace, restore },
      changes: async (dryRun) => {
        await (dryRun ? artifacts.verify(live, promoted) : artifacts.store(live, plan));
        return edits.list;
      },
    };
  };
  const result = await publish(publisher, planner, { dryRun: input.dry_run });
  if (rolledBackFrom) {
    const message = `this rolls ${folder} back from ${quoteName(rolledBackFrom)} to ${quoteName(release)}`;
    session.host.emit({ type: "warning", message });
  }
  if (unlinked) {
    const message = `${quoteName(unlinked)} has no fixed link for curl: add ${quoteName(folder)} to downloads in the config`;
    session.host.emit({ type: "warning", message });
  }
  return { ...result, release, to: folder, targets: targets.map(toTarget), removed };
}
