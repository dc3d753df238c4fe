import type { KmsClient } from "./client.ts";
import type { KmsName } from "./name.ts";

/** The alias that names a key, or one that keeps an earlier version, such as `alias/app/v1`. */
export interface Alias {
  AliasName: string;
  /** Its key's ARN, which is listed in any state of the key. */
  arn: string;
  /** Undefined for the newest version. */
  number: number | undefined;
}

/** A key's aliases, newest version first. KMS lists only those of the caller's own account. */
export async function listAliases(client: KmsClient, name: KmsName): Promise<Alias[]> {
  const { alias } = name;
  const aliases: Alias[] = [];
  let Marker: string | undefined;
  while (alias) {
    const page = await client.call("ListAliases", name, (kms, how) => kms.listAliases({ Marker, Limit: 100 }, how));
    for (const { AliasName = "", AliasArn = "", TargetKeyId } of page.Aliases ?? []) {
      const suffix = AliasName.slice(alias.length);
      const number = /^\/v([1-9]\d{0,5})$/.exec(suffix)?.[1];
      if (!AliasName.startsWith(alias) || (suffix && !number) || !AliasArn.startsWith(name.prefix)) continue;
      const arn = AliasArn.replace(/:alias\/.*/, `:key/${TargetKeyId}`);
      aliases.push({ AliasName, arn, number: number ? Number(number) : undefined });
    }
    if (!page.Truncated || !page.NextMarker) break;
    Marker = page.NextMarker;
  }
  return aliases.sort((a, b) => (b.number ?? Number.MAX_VALUE) - (a.number ?? Number.MAX_VALUE));
}
