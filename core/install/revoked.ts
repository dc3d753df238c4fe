import { quoteName } from "../artifacts/names.ts";
import { mapLimited } from "../concurrency.ts";
import { TufsealError } from "../errors.ts";
import { membershipsOf } from "../metadata/target-fields.ts";
import { defiedBy } from "../releases/members.ts";
import { describeRevocations, isAboutBytes } from "../releases/notices.ts";
import { isRevocation, removalsAbout } from "../releases/removals.ts";
import type { Removal } from "../releases/stored.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import { searchTarget } from "../trust/lookup.ts";
import type { Repository } from "../trust/repository.ts";
import type { ReleaseRecord } from "./layout.ts";

/** The revocations of what is installed. A role that cannot be read tells of none. */
export async function revocationsOf(repository: Repository, { release, targets }: ReleaseRecord): Promise<Removal[]> {
  const names = targets.flatMap(({ name, from, sha256 }) =>
    [name, from].flatMap((one) => (one ? { name: one, sha256 } : [])),
  );
  const ofTarget = async ({ name, sha256 }: (typeof names)[number]): Promise<Removal[]> => {
    const { found, visited } = await searchTarget(repository, name, undefined);
    const isListed =
      found?.entry.hashes.sha256 === sha256 && membershipsOf(found.entry).some((one) => one.name === release);
    const records = isListed
      ? await defiedBy(repository, found)
      : visited.flatMap((body) => removalsAbout(body, name, [release]));
    return records.filter(
      (one) =>
        isRevocation(one) &&
        (one.cause === "release" ? one.release === release : !one.sha256 || isAboutBytes(sha256)(one)),
    );
  };
  const all = await mapLimited(names, DEFAULT_PARALLEL, (one) =>
    ofTarget(one).catch((error: unknown) => (error instanceof TufsealError ? [] : Promise.reject(error))),
  );
  return all.flat();
}

export function describeRevoked(dir: string, { release }: ReleaseRecord, removals: readonly Removal[]): string {
  return `${dir} holds release ${quoteName(release)}, which is not to be used: ${describeRevocations(removals)}`;
}
