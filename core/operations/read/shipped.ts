import type { Targets } from "../../metadata/documents.ts";
import { membershipsOf } from "../../metadata/target-fields.ts";
import { channelsIn } from "../../releases/channels.ts";
import { noticesOf, revocationsIn } from "../../releases/notices.ts";
import { startOf } from "../../releases/project.ts";
import { type Context, isChannel, type Release, releasesIn, UNNAMED_RELEASE } from "../../releases/release.ts";
import { grouped } from "../../releases/removals.ts";
import { projectOfRecord } from "../../releases/revocation.ts";
import type { Removal } from "../../releases/stored.ts";
import type { StatusResult } from "../../results.ts";
import { type Found, ownerOf } from "../../trust/lookup.ts";

const SHOWN_PER_ROLE = 10;
const REVOCATIONS_SHOWN = 20;

type Shipped = Required<Pick<StatusResult, "releases" | "channels">>;

/** Each role's newest releases, newest first, and what each channel holds. */
export function shipped(listed: readonly Found[], context: Context): Shipped {
  const newest = [...grouped(listed, ({ step }) => ownerOf(step))].flatMap(([role, own]) => {
    const published = releasesIn(own, context, (name) => name !== UNNAMED_RELEASE).filter(
      (one) => one.files.length > 0 && !isChannel(one),
    );
    return [...grouped(published, ({ name }) => name)].slice(-SHOWN_PER_ROLE).map(([release, parts]) => {
      const { position, signings } = parts.at(-1) as Release;
      const targets = parts.reduce((sum, { files }) => sum + files.length, 0);
      return { release, role, signedAt: signings.at(-1)?.signed, targets, position };
    });
  });
  const channels = channelsIn(listed).map(({ folder, held, copies }) => {
    const [{ step, entry }] = copies as [Found];
    return { channel: folder, release: held.name, role: ownerOf(step), signedAt: membershipsOf(entry)[0]?.signed };
  });
  const releases = newest.reverse().sort((a, b) => b.position - a.position);
  return { releases: releases.map(({ position, ...release }) => release), channels };
}

/** The newest revocations that the roles record, newest first. */
export function recentRevocations(roles: readonly { role: string; body: Targets }[]): StatusResult["revocations"] {
  const all = [...grouped(roles, ({ role }) => role)].flatMap(([role, own]) => {
    const byPlace = grouped(
      revocationsIn(
        own.map(({ body }) => body),
        {},
      ),
      placeOf,
    );
    return [...byPlace].flatMap(([folder, removals]) => noticesOf(removals).map((one) => ({ ...one, role, folder })));
  });
  return all.sort((a, b) => Date.parse(b.at ?? "0") - Date.parse(a.at ?? "0")).slice(0, REVOCATIONS_SHOWN);
}

/** Tells a channel's copy from its original. */
function placeOf(removal: Removal): string {
  return startOf(projectOfRecord(removal));
}
