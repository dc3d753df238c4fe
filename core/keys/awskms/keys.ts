import { TufsealError } from "../../errors.ts";
import type { Host } from "../../host.ts";
import type { KeyType } from "../../schema/key-types.ts";
import type { Settings } from "../../schema/settings.ts";
import { readProfile } from "../../stores/s3/profile.ts";
import { keyTypeOf } from "../key-type.ts";
import type { AbsentKey, KeyHolder, KeyVersion, Removable } from "../signer.ts";
import { listAliases } from "./aliases.ts";
import { KmsClient, KmsError, unlessKind } from "./client.ts";
import { KEY_SPECS, type KmsVersion, readVersion } from "./key-version.ts";
import { onceVisible } from "./lag.ts";
import { type KmsName, parseKmsName } from "./name.ts";
import { removableVersions, removeKey } from "./removal.ts";

type Versions = [KmsVersion, ...KmsVersion[]];

function unlessAbsent(error: unknown): undefined {
  if (!(error instanceof KmsError && error.absent)) throw error;
}

/** Keys in AWS KMS, which rotates no signing key: `alias/app` moves to a new one, and `alias/app/v1` keeps the old. */
export class KmsKeys implements KeyHolder {
  readonly #client: KmsClient;
  /** The keys that this run made or rotated. KMS may show the earlier state again, even after it has shown the new. */
  readonly #changed = new Map<string, Versions>();

  private constructor(client: KmsClient) {
    this.#client = client;
  }

  static async open(settings: Settings, host: Host): Promise<KmsKeys> {
    return new KmsKeys(new KmsClient(settings, host, await readProfile(host)));
  }

  versions(text: string): Promise<KeyVersion[] | AbsentKey> {
    return this.#versions(parseKmsName(text)).catch((error) => {
      if (!(error instanceof KmsError && error.absent)) throw error;
      const fix = error.isPendingDeletion ? ' (to free its name, finish with "key remove")' : "";
      return { absent: error.absent, reason: error.message + fix };
    });
  }

  async create(text: string, type: KeyType): Promise<boolean> {
    const versions = await this.versions(text);
    if (!("absent" in versions)) return false;
    if (versions.absent === "denied") throw new TufsealError("key", versions.reason);
    const name = parseKmsName(text);
    const AliasName = aliasOf(name, "create");
    const arn = await this.#createKey(name, type);
    // The alias may be there from a reply that was lost, or from another job's key that KMS did not show yet.
    await this.#giveAlias(arn, () => this.#createAlias(name, AliasName, arn));
    const first = await this.#onceShown(name, name.keyId, 1);
    if (first.arn === arn) this.#changed.set(name.keyId, [first]);
    else this.#sayUnused(arn);
    return first.arn === arn;
  }

  /** Every job can see the old key under its numbered alias before the alias moves, so no version is ever lost. */
  async rotate(text: string): Promise<KeyVersion> {
    const name = parseKmsName(text);
    const AliasName = aliasOf(name, "rotate");
    const versions = await this.#versions(name);
    const [{ arn: KeyId, version, key }] = versions;
    await this.#requireOrdinary(name, KeyId);
    const request = { KeyId, PolicyName: "default" };
    const { Policy } = await this.#client.call("GetKeyPolicy", name, (kms, how) => kms.getKeyPolicy(request, how));
    const kept = await this.#keepAsVersion(name, KeyId, version);

    const TargetKeyId = await this.#createKey(name, keyTypeOf(key), Policy);
    await this.#giveAlias(TargetKeyId, () =>
      this.#client.call("UpdateAlias", name, (kms, how) => kms.updateAlias({ AliasName, TargetKeyId }, how)),
    );
    const newest = await this.#onceShown(name, name.keyId, version + 1, ({ arn }) => arn === TargetKeyId);
    this.#changed.set(name.keyId, [newest, kept, ...versions.slice(1)]);
    return newest;
  }

  async import(text: string): Promise<void> {
    const fix = 'make the key there with "key generate", or import it with the AWS CLI';
    throw new TufsealError("key", `cannot import a private key into awskms:${text}: ${fix}`);
  }

  removable(text: string): Promise<Removable> {
    return removableVersions(this.#client, parseKmsName(text));
  }

  remove(text: string): Promise<string[]> {
    const name = parseKmsName(text);
    this.#changed.delete(name.keyId);
    return removeKey(this.#client, name);
  }

  async close(): Promise<void> {
    this.#client.close();
  }

  /** An identity that may not read an earlier version goes on with what it can read. */
  async #versions(name: KmsName): Promise<Versions> {
    const changed = this.#changed.get(name.keyId);
    if (changed) return changed;
    // In this order, a rotation between the two cannot hide the version that it replaces.
    const current = await readVersion(this.#client, name, name.keyId, 1);
    const aliases = (await listAliases(this.#client, name).catch(unlessAbsent)) ?? [];
    const numbers = aliases.flatMap(({ number }) => number ?? []);
    const read = (number: number) =>
      readVersion(this.#client, name, `${name.keyId}/v${number}`, number).catch(unlessAbsent);
    const earlier = (await Promise.all(numbers.map(read))).filter((one) => one !== undefined);
    // Aliases that may not be listed, or are in another account, are tried in turn.
    while (name.alias && aliases.length === 0) {
      const next = await read(earlier.length + 1);
      if (!next || earlier.some(({ arn }) => arn === next.arn)) break;
      earlier.unshift(next);
    }
    const highest = numbers[0] ?? earlier.length;
    const version = earlier.find(({ arn }) => arn === current.arn)?.version ?? highest + 1;
    return [{ ...current, version }, ...earlier.filter(({ arn }) => arn !== current.arn)];
  }

  /** A new key is in one region, and KMS makes and holds its material. */
  async #requireOrdinary(name: KmsName, KeyId: string): Promise<void> {
    const reply = await this.#client.call("DescribeKey", name, (kms, how) => kms.describeKey({ KeyId }, how));
    const { MultiRegion, Origin = "AWS_KMS" } = reply.KeyMetadata ?? {};
    if (!MultiRegion && Origin === "AWS_KMS") return;
    const kind = MultiRegion ? "is a multi-Region key" : `has the origin ${Origin}`;
    const fix = 'make a key of that kind in AWS under another alias, name it in the config, and run "apply"';
    throw new TufsealError("refused", `awskms:${name.keyId} ${kind}, which a rotation would lose: ${fix}`);
  }

  async #keepAsVersion(name: KmsName, arn: string, version: number): Promise<KmsVersion> {
    const AliasName = `${name.alias}/v${version}`;
    const listed = async () => (await listAliases(this.#client, name)).find((one) => one.AliasName === AliasName);
    if (!(await listed())) await this.#createAlias(name, AliasName, arn);
    if ((await onceVisible(this.#client.host, AliasName, listed)).arn !== arn)
      throw new TufsealError("conflict", `${AliasName} is another key, as after a rotation just now: run this again`);
    return this.#onceShown(name, name.prefix + AliasName, version);
  }

  #onceShown(name: KmsName, alias: string, version: number, isWanted = (_: KmsVersion) => true): Promise<KmsVersion> {
    const read = async () => [await readVersion(this.#client, name, alias, version, true)].find(isWanted);
    return onceVisible(this.#client.host, alias, read, { mayBeDenied: true });
  }

  async #createKey(name: KmsName, type: string, Policy?: string): Promise<string> {
    const KeySpec = KEY_SPECS[type];
    if (!KeySpec) throw new TufsealError("key", `a key in AWS KMS must be one of ${Object.keys(KEY_SPECS).join(", ")}`);
    const request = { KeySpec, KeyUsage: "SIGN_VERIFY", Description: `tufseal: ${name.alias}`, Policy } as const;
    const { KeyMetadata } = await this.#client.call("CreateKey", name, (kms, how) => kms.createKey(request, how));
    const arn = KeyMetadata?.Arn ?? "";
    if (arn.startsWith(name.prefix)) return arn;
    const problem = `these AWS credentials are for another account than awskms:${name.keyId}`;
    throw new TufsealError("key", `${problem}: delete the unused key ${arn}, and log in to that account`);
  }

  /** Points an alias at a key that KMS may not show yet. */
  async #giveAlias(arn: string, give: () => Promise<unknown>): Promise<void> {
    try {
      await onceVisible(this.#client.host, `the new key ${arn}`, () => give().then(() => true));
    } catch (error) {
      this.#sayUnused(arn);
      throw error;
    }
  }

  #sayUnused(arn: string): void {
    const message = `AWS bills for the new key ${arn}: delete it, unless an alias names it`;
    this.#client.host.emit({ type: "warning", message });
  }

  /** The caller checks which key an alias that exists already names. */
  async #createAlias(name: KmsName, AliasName: string, TargetKeyId: string): Promise<void> {
    await this.#client
      .call("CreateAlias", name, (kms, how) => kms.createAlias({ AliasName, TargetKeyId }, how))
      .catch(unlessKind("AlreadyExistsException"));
  }
}

function aliasOf({ alias, keyId }: KmsName, verb: string): string {
  if (alias) return alias;
  throw new TufsealError("key", `cannot ${verb} awskms:${keyId}, which stands for one fixed key: name it by an alias`);
}
