import { TufsealError } from "../errors.ts";
import { isOnlyInDrafts, promotionOf } from "../metadata/target-fields.ts";
import { sbomSubjectOf } from "../provenance/sbom.ts";
import type { Session } from "../session.ts";
import type { Signed } from "../trust/download.ts";
import { openCosignKeys, whyNoSigner } from "./keys.ts";
import { imageOf } from "./released.ts";
import { SigningScope } from "./scope.ts";

/** Refuses a change that releases an image or an SBOM which this job could not then sign in its registry. */
export async function requireCosignKey(session: Session, targets: readonly { before?: Signed; after?: Signed }[]) {
  const { settings, registryWork } = session;
  if (registryWork.keyIsOptional) return;
  const scope = new SigningScope(settings);
  const toSign = (target: Signed | undefined): string | undefined => {
    // A promoted copy needs no signature but its original's.
    if (!target || isOnlyInDrafts(target.entry) || promotionOf(target.entry)) return undefined;
    const image = settings.cosign_key && imageOf(target);
    const isSigned = image ? scope.includes(image.repository) : sbomSubjectOf(target.entry);
    return isSigned ? target.entry.hashes.sha256 : undefined;
  };
  if (!targets.some(({ before, after }) => toSign(after) && toSign(after) !== toSign(before))) return;
  const why = settings.cosign_key
    ? whyNoSigner(await openCosignKeys(session))
    : "an SBOM is attached with cosign_key, which is not set";
  if (why)
    throw new TufsealError("key", `${why}. The job that publishes an image must hold it, so nothing was published`);
}
