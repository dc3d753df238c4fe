import type { CheckedChange } from "../gate/check.ts";
import { sbomSubjectOf } from "../provenance/sbom.ts";
import type { Publisher } from "../state/job.ts";

/** Registries are changed after the swap, so the key that this takes is checked before it. */
export async function prepareRegistries({ session }: Publisher, change: CheckedChange): Promise<void> {
  const { before, effect, online, roles } = change;
  const work = session.registryWork;
  if (!session.settings.cosign_key && !effect.targets.some(({ after }) => after && sbomSubjectOf(after.entry))) return;
  // The effect leaves out what was released in a state that is lost, or in a role that no longer verifies.
  if (online.stamp?.recovered) Object.assign(work, { sweepFor: "all", role: "targets", keyIsOptional: true });
  for (const { role } of roles.filter(({ owner }) => effect.adopted.includes(owner))) {
    const body = (await before.latest(role))?.signed;
    if (body?._type === "targets") work.sweep = work.sweep.concat(Object.keys(body.targets));
    else if (before.versionOf(role) > 0) Object.assign(work, { sweepFor: "all", emptiesLostRole: true });
  }
  await (await import("../cosign/before-swap.ts")).requireCosignKey(session, effect.targets);
}
