import { readFile } from "node:fs/promises";
import type { Artifact } from "../artifacts/artifact.ts";
import { quoteName } from "../artifacts/names.ts";
import { TufsealError } from "../errors.ts";
import { isObject } from "../json.ts";
import { LIMITS } from "../limits.ts";
import { sha256 } from "../metadata/canonical.ts";
import { parseSbom, sbomCustom } from "../provenance/sbom.ts";

/** The artifacts with the SBOMs among them. Each is marked with the image, to which the job that publishes attaches it. */
export async function withSboms(artifacts: readonly Artifact[], sboms: readonly Artifact[]): Promise<Artifact[]> {
  const [image, ...others] = new Set(artifacts.flatMap((one) => (isObject(one.custom?.image) && one.sha256) || []));
  if (!image || others.length > 0) {
    const advice = image ? "sign each image by itself, as parts of a draft" : "give it with images (--image)";
    throw new TufsealError("usage", `an SBOM describes one image: ${advice}`);
  }
  const all = [...artifacts];
  for (const sbom of sboms) {
    if (!("file" in sbom.content)) continue;
    const { file, size } = sbom.content;
    if (size > LIMITS.sbomBytes)
      throw new TufsealError("limit", `${quoteName(file)} is over the limit of ${LIMITS.sbomBytes} bytes for an SBOM`);
    const bytes = await readFile(file);
    if (!parseSbom(bytes))
      throw new TufsealError("malformed", `${quoteName(file)} is neither CycloneDX nor SPDX: write the SBOM as JSON`);
    // It may be among the files already, and then keeps the name and the checksum that it has there.
    const at = all.findIndex(({ content }) => "file" in content && content.file === file);
    const plain = all[at] ?? sbom;
    const custom = { ...plain.custom, ...sbomCustom(image) };
    all.splice(at < 0 ? all.length : at, 1, {
      ...plain,
      sha256: plain.sha256 ?? sha256(bytes),
      custom,
      alwaysStored: true,
    });
  }
  return all;
}
