// The package's entry. Every name here is a promise to its users; `index.ts` serves the front doors.
export { type Request, type Result, run } from "./engine.ts";
export { type ErrorCode, TufsealError } from "./errors.ts";
export type * from "./host.ts";
export type { Json, JsonObject } from "./json.ts";
export { describeResult, describeReview, printable, statusMetrics, statusPage } from "./report/index.ts";
export type * from "./results.ts";
export type { Input, OperationName } from "./schema/inputs.ts";
export type { Settings, TrustSettings, VaultSettings } from "./schema/settings.ts";
