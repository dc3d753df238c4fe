// An SBOM is a target like any file. Its `custom.sbom` names the image that it describes.
import { looseJson } from "../artifacts/images/manifest.ts";
import { isObject, type JsonObject } from "../json.ts";
import type { TargetEntry } from "../metadata/documents.ts";
import type { Claim } from "./bundle.ts";

/** The predicate types that cosign calls `cyclonedx` and `spdxjson`. */
const CYCLONEDX = "https://cyclonedx.org/bom";
const SPDX = "https://spdx.dev/Document";

export function isSbomType(predicateType: unknown): boolean {
  return predicateType === CYCLONEDX || predicateType === SPDX;
}

/** Undefined for anything but CycloneDX or SPDX, as JSON. */
export function parseSbom(bytes: Uint8Array): Claim | undefined {
  const predicate = looseJson(new TextDecoder().decode(bytes));
  if (predicate?.bomFormat === "CycloneDX") return { predicateType: CYCLONEDX, predicate };
  const isSpdx = typeof predicate?.spdxVersion === "string" || /spdx\.org\/rdf\//.test(String(predicate?.["@context"]));
  return predicate && isSpdx ? { predicateType: SPDX, predicate } : undefined;
}

export function sbomCustom(sha256: string): JsonObject {
  return { sbom: { image: `sha256:${sha256}` } };
}

/** In hex: the digest of the image that a target is the SBOM of. */
export function sbomSubjectOf({ custom }: TargetEntry): string | undefined {
  const image = isObject(custom) && isObject(custom.sbom) ? custom.sbom.image : undefined;
  return typeof image === "string" ? /^sha256:([0-9a-f]{64})$/.exec(image)?.[1] : undefined;
}
