// KMS gives no public key of a key that is disabled or pending deletion, so a removal goes by the aliases.
import { TufsealError } from "../../errors.ts";
import type { Removable } from "../signer.ts";
import { type Alias, listAliases } from "./aliases.ts";
import { type KmsClient, KmsError, unlessKind } from "./client.ts";
import { readVersion } from "./key-version.ts";
import { onceVisible } from "./lag.ts";
import type { KmsName } from "./name.ts";

/** The versions that are not yet scheduled for deletion. */
export async function removableVersions(client: KmsClient, name: KmsName): Promise<Removable> {
  const aliases = await aliasesToRemove(client, name);
  const removable: Removable = { versions: [], disabled: [] };
  const newest = Math.max(0, ...aliases.map(({ number = 0 }) => number)) + 1;
  // A rotation that was cut short has left the newest key with a number too.
  for (const { AliasName, number = newest } of new Map(aliases.map((one) => [one.arn, one])).values()) {
    try {
      removable.versions.push(await readVersion(client, name, name.prefix + AliasName, number));
    } catch (error) {
      if (!(error instanceof KmsError && error.isUnusable)) throw error;
      if (!error.isPendingDeletion) removable.disabled.push(number);
    }
  }
  return removable;
}

/** KMS destroys a key 30 days after it is asked to. The newest key and its alias go last, so this can be run again. */
export async function removeKey(client: KmsClient, name: KmsName): Promise<string[]> {
  const aliases = (await aliasesToRemove(client, name)).toReversed();
  const arns = new Set(aliases.map(({ arn }) => arn));
  for (const KeyId of arns) {
    await client
      .call("ScheduleKeyDeletion", name, (kms, how) => kms.scheduleKeyDeletion({ KeyId }, how))
      .catch((error) => {
        if (!(error instanceof KmsError && error.isPendingDeletion)) throw error;
      });
  }
  for (const { AliasName } of name.alias ? aliases : []) {
    await client
      .call("DeleteAlias", name, (kms, how) => kms.deleteAlias({ AliasName }, how))
      .catch(unlessKind("NotFoundException"));
  }
  // Until then, the name is not free for a new key.
  await onceVisible(client.host, `that ${name.keyId} is gone`, async () =>
    (await listAliases(client, name)).length === 0 ? true : undefined,
  );
  return [...arns].toReversed().map((arn) => `${arn} (KMS destroys it within 30 days)`);
}

/** A key that is named by its ID stands as its own alias. */
async function aliasesToRemove(client: KmsClient, name: KmsName): Promise<Alias[]> {
  const { keyId, prefix, alias } = name;
  if (!alias) return [{ AliasName: keyId.slice(prefix.length), arn: keyId, number: undefined }];
  const aliases = await listAliases(client, name);
  if (aliases.length > 0) return aliases;
  throw new TufsealError("key", `awskms:${keyId} is not found in the account and region of these AWS credentials`);
}
