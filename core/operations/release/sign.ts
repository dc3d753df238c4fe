import { ArtifactUpload } from "../../commit/artifact-upload.ts";
import { TufsealError } from "../../errors.ts";
import { membershipsOf } from "../../metadata/target-fields.ts";
import { draftIn } from "../../publish/open-draft.ts";
import { publish } from "../../publish/publish.ts";
import { routeArtifacts, Signing } from "../../publish/signing.ts";
import { signingWarnings } from "../../publish/signing-warnings.ts";
import { UNNAMED_RELEASE } from "../../releases/release.ts";
import { artifactsOf, releaseName } from "../../request/sign-input.ts";
import type { SignResult } from "../../results.ts";
import type { Planner } from "../../roles/planned-change.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Session } from "../../session.ts";
import { openPublisher } from "../../state/job.ts";
import { toTarget } from "../../trust/target.ts";

/** Publishes files and images as one release. */
export async function sign(session: Session, input: Input<"sign">): Promise<SignResult> {
  const release = await releaseName(session, input);
  if (input.draft && !release)
    throw new TufsealError("usage", "a draft is published by its name: give release or release_file (--release NAME)");
  if (input.keep_per && !input.keep)
    throw new TufsealError(
      "usage",
      "keep_per says how releases are counted: also give their number in keep (--keep N)",
    );
  const artifacts = await artifactsOf(session, input, release);
  const publisher = await openPublisher(session);
  const attestor = input.provenance
    ? await (await import("./attest.ts")).Attestor.open(publisher, input, release)
    : undefined;
  const upload = new ArtifactUpload(publisher);
  const time = session.host.now().toISOString();
  let last: Signing | undefined;
  let effective: Signing | undefined;

  const planner: Planner = async (basis) => {
    const { overlay } = basis;
    const routed = await routeArtifacts(publisher, overlay, artifacts, { role: input.role, release });
    const statements = await attestor?.attest(overlay, routed, upload);
    const provenance = await routeArtifacts(publisher, overlay, statements?.artifacts ?? [], {
      ...statements,
      release,
    });
    const signing = new Signing(publisher, basis, upload, { ...input, release });
    const planned = await signing.plan(routed, provenance, time);
    signing.warnings.push(...(await signingWarnings(basis, [...routed, ...provenance], { ...input, release })));
    last = signing;
    // A retry of a parked release finds nothing left to do, and still reports what that release retires and replaces.
    if (signing.changing.size > 0) effective = signing;
    return planned;
  };
  const result = await publish(publisher, (basis) => attestor?.checkedFirst(basis, planner) ?? planner(basis), {
    dryRun: input.dry_run,
  });
  for (const message of last?.warnings ?? []) session.host.emit({ type: "warning", message });
  const signed = last?.signed() ?? [];
  const [retired = [], replaced = []] = [effective?.pruning.releases, effective?.replaced];
  return {
    ...result,
    release: last?.release ?? (signed[0] && membershipsOf(signed[0].entry).at(-1)?.name) ?? UNNAMED_RELEASE,
    targets: signed.map(toTarget),
    ...(release && signed.some(({ entry }) => draftIn(entry, release)) && { draft: true }),
    ...(retired.length > 0 && { retired }),
    ...(replaced.length > 0 && { replaced }),
  };
}
