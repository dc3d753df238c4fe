import { dirname, resolve } from "node:path";
import * as z from "zod/mini";
import { looseJson } from "../artifacts/images/manifest.ts";
import { TufsealError } from "../errors.ts";
import type { TrustSettings } from "../schema/settings.ts";
import { readTextFile } from "../text-file.ts";

const pinning = z.object({
  certs: z.optional(z.record(z.string(), z.array(z.string()))),
  ca: z.optional(z.record(z.string(), z.string())),
  disable_tofu: z.optional(z.boolean()),
});

/** The pin that `trust_pinning` in Notary's own config gives a collection: certificates, then a CA, then first use. */
export async function configuredTrust(file: string, gun: string): Promise<TrustSettings> {
  const parsed = z.safeParse(pinning, looseJson(await readTextFile(file, "Notary's config"))?.trust_pinning);
  if (!parsed.success) {
    throw new TufsealError(
      "config",
      `${file} needs a trust_pinning map with certs, ca or disable_tofu, as Notary has it`,
    );
  }
  const { certs = {}, ca = {}, disable_tofu: disableTofu } = parsed.data;
  const wildcards = Object.keys(certs).filter((name) => name.endsWith("*") && gun.startsWith(name.slice(0, -1)));
  const certified = Object.hasOwn(certs, gun) ? gun : longest(wildcards);
  if (certified !== undefined) return { keys: certs[certified] };
  const issued = longest(Object.keys(ca).filter((prefix) => gun.startsWith(prefix)));
  if (issued !== undefined) return { ca: resolve(dirname(file), ca[issued] ?? "") };
  // Notary falls back on first use unless told not to; here it has to be asked for.
  if (disableTofu === false) return { tofu: true };
  throw new TufsealError("untrusted", `${file} pins nothing for ${gun}: add a pin, or set disable_tofu to false`);
}

function longest(names: string[]): string | undefined {
  return names.sort((a, b) => b.length - a.length)[0];
}
