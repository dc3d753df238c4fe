import { quoteName, quoteNames } from "../../artifacts/names.ts";
import { TufsealError } from "../../errors.ts";
import { sameJson } from "../../metadata/canonical.ts";
import { formatTime, type TargetEntry } from "../../metadata/documents.ts";
import { membershipsOf, promotionOf, withTargetFields } from "../../metadata/target-fields.ts";
import { ArtifactCopy } from "../../publish/commit/artifact-copy.ts";
import type { Change } from "../../publish/draft/changes.ts";
import { type Drafter, rolesAt } from "../../publish/draft/draft.ts";
import { channelContent, channelFolder, copyOf, selectPromoted } from "../../publish/draft/promotion.ts";
import { route } from "../../publish/draft/route.ts";
import { withKeyAtHand } from "../../publish/draft/selection.ts";
import { openPublisher } from "../../publish/job.ts";
import type { Keyring } from "../../publish/keyring.ts";
import { publish } from "../../publish/publish.ts";
import { forgetting, restoredBy } from "../../publish/rules/withdrawn.ts";
import type { RoleOverlay } from "../../publish/state/role-overlay.ts";
import { releaseName } from "../../request/sign-input.ts";
import type { PromoteResult } from "../../results.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Session } from "../../session.ts";
import { chainOf, type Found, findTarget, ownerOf } from "../../trust/lookup.ts";
import { readRepository } from "../../trust/repository.ts";
import { toTarget } from "../../trust/target.ts";

/** Signs a release's files under a channel's prefix, in place of all that is there. */
export async function promote(session: Session, input: Input<"promote">): Promise<PromoteResult> {
  const release = await releaseName(session, input);
  if (!release)
    throw new TufsealError("usage", "say which release to promote: give release or release_file (--release NAME)");
  const folder = channelFolder(input.to);
  const publisher = await openPublisher(session);
  const artifacts = new ArtifactCopy(publisher);
  let [targets, removed]: [Found[], string[]] = [[], []];
  let newer: string | undefined;

  const drafter: Drafter = async ({ live, overlay, order }) => {
    // The source is read as a client reads it: nobody vouches for a release whose role has expired.
    const { root, source } = live;
    const promoted = await selectPromoted(
      await readRepository(source, root, { now: session.host.now() }),
      release,
      input.paths,
      folder,
    );
    const present = new Map((await channelContent(overlay, folder)).map((found) => [found.name, found]));
    const copies: Found[] = [];
    const membership = { name: release, order, signed: formatTime(session.host.now()) };
    for (const { name, source } of promoted) {
      const { step } = await route(overlay, publisher.keyring, name, input.role);
      copies.push({ name, step, entry: copyOf(source, folder, membership) });
    }
    const names = new Set(copies.map(({ name }) => name));
    const dropped = [...present.values()].filter(({ name }) => !names.has(name));
    await requireReplaceable(publisher.keyring, [...present.values()], copies, folder, input.replace);

    const isDone = dropped.length === 0 && copies.every((copy) => isSameCopy(copy, present.get(copy.name)));
    const restored = isDone ? [] : await restoredBy(overlay, copies, input.restore);
    targets = isDone ? [...present.values()] : copies;
    if (!isDone) removed = dropped.map(({ name }) => name);
    newer = isDone ? undefined : await newerRelease(overlay, [...present.values()], promoted[0]?.source.entry, release);
    const touched = [...copies, ...dropped, ...restored];
    return {
      message: `Promote ${release} to ${folder}`,
      roles: isDone ? [] : rolesAt(touched.map(({ step }) => step)),
      queues: touched.map(({ step }) => ownerOf(step)),
      targets: [...copies, ...dropped].map(({ name, step }) => ({ name, roles: chainOf(step) })),
      release,
      allow: { restore: input.restore },
      changes: async (dryRun) => {
        await (dryRun ? artifacts.verify(live, promoted) : artifacts.store(live, promoted));
        if (isDone) return [];
        return [
          ...copies.map(({ name, entry, step }): Change => ({ kind: "put", role: step.role, name, entry })),
          ...dropped.map(({ name, step }): Change => ({ kind: "remove", role: step.role, name })),
          ...restored.map(forgetting),
        ];
      },
    };
  };
  const result = await publish(publisher, drafter, { dryRun: input.dry_run });
  if (newer) {
    const message = `this rolls ${folder} back: ${quoteName(release)} was released before ${quoteName(newer)}, which it held`;
    session.host.emit({ type: "warning", message });
  }
  return { ...result, release, to: folder, targets: targets.map(toTarget), removed };
}

/** The same but for the time of its promotion. */
function isSameCopy(copy: Found, present: Found | undefined): boolean {
  const timeless = ({ entry }: Found): TargetEntry =>
    withTargetFields(entry, { releases: membershipsOf(entry).map(({ name }) => ({ name, order: 0 })) });
  return present?.step.role === copy.step.role && sameJson(timeless(copy), timeless(present));
}

/** A prefix that is one folder too short must not clear away other channels, or releases. */
async function requireReplaceable(
  keyring: Keyring,
  present: readonly Found[],
  copies: readonly Found[],
  folder: string,
  replace = false,
): Promise<void> {
  const foreign = present.filter(({ entry }) => promotionOf(entry)?.to !== folder).map(({ name }) => name);
  if (foreign.length > 0 && !replace) {
    const advice = "Promote to a prefix of the channel's own, or remove these with replace (--replace)";
    throw new TufsealError(
      "conflict",
      `${quoteName(folder)} holds files that were signed there directly, not promoted: ${quoteNames(foreign)}. ${advice}`,
    );
  }
  const held = new Set(await withKeyAtHand(keyring, [...present, ...copies]));
  const kept = present.find((found) => !held.has(found));
  if (kept) throw keyring.noKey(ownerOf(kept.step), kept.step.edge.authority);
}

/** The release that a channel holds, if it came after the one that replaces it. An old job that runs again does that. */
async function newerRelease(overlay: RoleOverlay, present: Found[], next: TargetEntry | undefined, release: string) {
  const [copy] = present;
  const [from, held] = [copy && promotionOf(copy.entry)?.from, copy && membershipsOf(copy.entry)[0]?.name];
  const original = from ? (await findTarget(overlay.passingOver(), from))?.entry : undefined;
  const orderOf = (entry: TargetEntry | undefined, name: string | undefined): number | undefined =>
    entry && membershipsOf(entry).find((one) => one.name === name)?.order;
  return (orderOf(original, held) ?? 0) > (orderOf(next, release) ?? Infinity) ? held : undefined;
}
