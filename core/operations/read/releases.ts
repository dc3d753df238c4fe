import { quoteName } from "../../artifacts/names.ts";
import { openCatalog } from "../../releases/catalog.ts";
import { describeRevocations, noticesOf } from "../../releases/notices.ts";
import type { Removal } from "../../releases/stored.ts";
import type { ReleasesResult } from "../../results.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Session } from "../../session.ts";
import { openRepository } from "../../trust/open.ts";

export async function releases(session: Session, input: Input<"releases">): Promise<ReleasesResult> {
  const { paths, role, since, semver } = input;
  const release = input.since_release?.normalize("NFC");
  const count = input.latest ? 1 : input.last;
  const order = input.order ?? (input.latest ? "version" : undefined);
  const catalog = await openCatalog(await openRepository(session), { paths, roles: role }, { order, semver });
  const found = await (since || release
    ? catalog.since({ release, digest: since })
    : count
      ? catalog.last(count)
      : catalog.all());
  const warn = (message: string) => session.host.emit({ type: "warning", message });
  (await catalog.unmatchedPaths()).forEach(warn);
  const latest = found.at(-1);
  const passedOver = latest && (order || semver) ? await catalog.passedOver(latest) : [];
  for (const { warning } of passedOver) warn(warning);

  let revoked: Removal[] = [];
  if (release && !found.some((one) => one.release === release && !one.incomplete)) {
    const fate = await catalog.fateOf(release);
    if (fate.words) warn(`release ${quoteName(release)} ${fate.words}`);
    revoked = fate.revoked;
  } else if (!latest) {
    revoked = await catalog.revocations(paths);
    if (revoked.length > 0) warn(describeRevocations(revoked));
  }
  return {
    releases: found.slice(-(count ?? found.length)).map(({ release, digest, signedAt, signedBy, incomplete }) => {
      return { release, digest, ...(signedAt && { signedAt }), signedBy, ...(incomplete && { incomplete }) };
    }),
    ...(passedOver.length > 0 && { leftOut: passedOver.map((one) => one.release) }),
    ...(revoked.length > 0 && { revoked: noticesOf(revoked) }),
  };
}
