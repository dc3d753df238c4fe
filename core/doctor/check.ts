import type { Config } from "../config/index.ts";
import { messageOf } from "../errors.ts";
import type { Host } from "../host.ts";
import type { JsonObject } from "../json.ts";
import { isDeniedByPolicy } from "../keys/vault/reply.ts";
import { isDenial } from "../stores/store.ts";

export interface Verdict {
  state: "passed" | "failed" | "not-checked";
  /** A failure's names its cure. */
  message: string;
}

export interface Check extends Verdict {
  check:
    | "repository"
    | "conditional-writes"
    | "vault"
    | "clock"
    | "key"
    | "watermark"
    | "history-head"
    | "url"
    | "generated-files"
    | "jobs"
    | "issuer"
    | "policy"
    | "role";
  /** Which key, role and so on, where a check is made for each. */
  subject?: string;
}

export interface ExpectedInVault {
  /** By auth mount. The URL is undefined where the config does not give it. */
  issuers: Map<string, string | undefined>;
  /** HCL, by name. */
  policies: Map<string, string>;
  roles: { mount: string; name: string; fields: JsonObject }[];
}

/** What only the generator knows. */
export interface Generator {
  /** Throws if the files differ from the config, and otherwise gives their folder. */
  checkFiles(): Promise<string>;
  /** `lookedUp` stands for a repository's ID that `setup.sh` looks up. */
  expectedInVault(config: Config, lookedUp: string): Promise<ExpectedInVault>;
}

/** A check that has not been made yet. */
export interface Planned extends Pick<Check, "check" | "subject"> {
  judge(): Promise<Verdict>;
}

export const passed = (message: string): Verdict => ({ state: "passed", message });
export const failed = (message: string): Verdict => ({ state: "failed", message });
export const notChecked = (message: string): Verdict => ({ state: "not-checked", message });

/** What a check needs is not at hand. */
export class CannotCheck extends Error {}

/** No error ends the other checks. A denial says nothing about the set-up, only about who is asking. */
export async function make({ judge, ...names }: Planned, host: Host): Promise<Check> {
  try {
    return { ...names, ...(await judge()) };
  } catch (error) {
    host.signal?.throwIfAborted();
    const isUnknown = error instanceof CannotCheck || isDenial(error) || isDeniedByPolicy(error);
    return { ...names, ...(isUnknown ? notChecked : failed)(messageOf(error)) };
  }
}
