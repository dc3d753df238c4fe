export { configJsonSchema } from "../core/index.ts";
export { type GenerateOptions, type GenerateResult, generate } from "./generate.ts";
export { type PlatformFlags, type PlatformResult, startPlatform } from "./starter/index.ts";
export { expectedInVault } from "./vault/expected.ts";
