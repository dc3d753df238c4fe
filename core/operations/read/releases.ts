import { quoteName } from "../../artifacts/names.ts";
import { openCatalog } from "../../releases/catalog.ts";
import type { ReleasesResult } from "../../results.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Session } from "../../session.ts";
import { openRepository } from "../../trust/open.ts";

export async function releases(session: Session, input: Input<"releases">): Promise<ReleasesResult> {
  const { paths, role, since, semver } = input;
  const release = input.since_release?.normalize("NFC");
  const count = input.latest ? 1 : input.last;
  const catalog = await openCatalog(await openRepository(session), { paths, roles: role }, semver);
  const found = await (since || release
    ? catalog.since({ release, digest: since })
    : count
      ? catalog.last(count)
      : catalog.all());
  const warn = (message: string) => session.host.emit({ type: "warning", message });
  (await catalog.unmatchedPaths()).forEach(warn);
  if (release && !found.some((one) => one.release === release) && (await catalog.named(release)).length === 0) {
    const gone = await catalog.whyGone(release);
    if (gone) warn(`release ${quoteName(release)} ${gone.words}`);
  }
  return {
    releases: found
      .slice(-(count ?? found.length))
      .map(({ release, digest, signedAt, signedBy }) => ({ release, digest, ...(signedAt && { signedAt }), signedBy })),
  };
}
