import { dirname } from "node:path";
import type { Config, ExpectedInVault } from "../../core/index.ts";
import { usesVault } from "../model/identity.ts";
import { siteOf } from "../model/site.ts";
import { Output } from "../output/output.ts";
import { renderJobs } from "../render.ts";
import { policyOf } from "./policy.ts";
import { roleOf } from "./setup.ts";

/** What `setup.sh` would put into Vault for a config's jobs. */
export async function expectedInVault(config: Config, lookedUp: string): Promise<ExpectedInVault> {
  const site = await siteOf(config, () => {});
  const rendered = await renderJobs(site, new Output(dirname(config.file), []));
  const bindings = rendered.bindings.filter(({ identity }) => usesVault(identity));
  return {
    issuers: new Map(bindings.map(({ issuer }) => [issuer.mount, issuer.url])),
    policies: new Map(bindings.map(({ identity }) => [identity.name, policyOf(site, identity)])),
    roles: bindings.map((binding) => {
      return { mount: binding.issuer.mount, name: binding.identity.name, fields: roleOf(site, binding, lookedUp) };
    }),
  };
}
