export { imageReference } from "./artifacts/images/target.ts";
export { checkTargetName } from "./artifacts/names.ts";
export { unlessAborted } from "./cancellation.ts";
export { backOff, mapLimited, sleep } from "./concurrency.ts";
export * from "./config/index.ts";
export type { Check, ExpectedInVault } from "./doctor/check.ts";
export { loadClient, loadCosign, loadGitTags, type Request, type Result, run } from "./engine.ts";
export * from "./errors.ts";
export type * from "./host.ts";
export { interruptible } from "./interruption.ts";
export type { Json, JsonObject } from "./json.ts";
export { defaultWatermark, logHeadPath, transitName, WATERMARK_MOUNT } from "./keys/vault/watermark-path.ts";
export { LIMITS } from "./limits.ts";
export { storeNamedBy } from "./operations/read/store-name.ts";
export { npmRange, readRange, versionIn } from "./releases/versions.ts";
export * from "./report/index.ts";
export { alreadyPublished } from "./report/published.ts";
export type * from "./results.ts";
export * from "./schema/fields.ts";
export * from "./schema/inputs.ts";
export * from "./schema/settings.ts";
export { nearest, validate } from "./schema/validate.ts";
export { decodeText, readTextFile } from "./text-file.ts";
export { requireReplaceable, writeNamedFile, writeWhole } from "./whole-file.ts";

// Loaded on first use, since most commands read no artifacts.
export const loadChecksums = () => import("./artifacts/checksums.ts");
export const loadFileSearch = () => import("./artifacts/find.ts");

export const loadDoctor = () => import("./doctor/doctor.ts");
