// Bundles as cosign 3 reads them: manifests that refer to the image, found by the referrers API or its fallback tag.
import * as oci from "../artifacts/images/manifest.ts";
import type { RemoteRepository } from "../artifacts/images/remote.ts";
import { isObject, type JsonObject } from "../json.ts";
import type { Signer } from "../keys/signer.ts";
import { sha256 as hash } from "../metadata/canonical.ts";
import { BUNDLE_TYPE, type Claim, readBundle, signBundle, statementOf } from "../provenance/bundle.ts";
import type { CosignKeys } from "./keys.ts";
import { CREATOR, CREATOR_ANNOTATION, type Repair } from "./repair.ts";
import { editSharedTag, readSharedTag, type SharedTag } from "./shared-tag.ts";

const EMPTY_TYPE = "application/vnd.oci.empty.v1+json";
const EMPTY = Buffer.from("{}");
const PLAIN_SIGNATURE: Claim = { predicateType: "https://sigstore.dev/cosign/sign/v1", predicate: {} };

/** A released image, and what is claimed of it besides. */
export interface Attested {
  manifest: oci.Manifest;
  claims: Claim[];
}

/** What it takes for a released image to have our bundles, and for any other to have none. */
export async function compareBundles(
  remote: RemoteRepository,
  keys: CosignKeys,
  sha256: string,
  image: Attested | undefined,
): Promise<Repair[]> {
  const served = await remote.referrers(sha256);
  const tag = served ? undefined : fallbackTag(remote, sha256);
  const listed = served ?? (tag && (await readSharedTag(tag)))?.entries ?? [];
  const { ours, dangling } = await findOurs(remote, keys, listed);
  const place = { repository: remote.name, sha256 };
  const without = (digests: string[]) => (all: JsonObject[]) =>
    all.filter((entry) => !digests.includes(oci.sha256Of(entry) ?? ""));

  if (!image) {
    if (ours.length === 0) return [];
    const digests = ours.map(({ digest }) => digest);
    // Each is a repair of its own, so that one that the registry refuses does not hold up the rest.
    return [
      ...(tag ? [() => editSharedTag(tag, without([...digests, ...dangling]))] : []),
      ...digests.map((digest) => () => remote.deleteManifest(digest)),
    ].map((apply) => ({ ...place, action: "remove", apply }));
  }

  const missing = [PLAIN_SIGNATURE, ...image.claims].flatMap((claim) => {
    // cosign takes any bundle for a signature on each of its subjects, so one in a registry names this image alone.
    const statement = statementOf([{ name: remote.name, sha256 }], claim);
    const held = ours.filter((bundle) => bundle.statement.equals(statement));
    return keys.wanted.flatMap((key) => (held.some((one) => one.isSignedBy(key)) ? [] : { claim, statement, key }));
  });
  if (missing.length === 0) return [];
  const apply = async () => {
    const pushed: JsonObject[] = [];
    await remote.putBlob(EMPTY);
    for (const signer of keys.signers) {
      for (const one of missing.filter(({ key }) => key === signer.key))
        pushed.push(await pushBundle(remote, image.manifest, one, signer));
    }
    const replaced = without([...dangling, ...pushed.flatMap((entry) => oci.sha256Of(entry) ?? [])]);
    if (tag) await editSharedTag(tag, (all) => [...replaced(all), ...pushed]);
  };
  return [{ ...place, action: "add", apply }];
}

/** `dangling` are listed but deleted. A registry refuses a list that still names one. */
async function findOurs(remote: RemoteRepository, keys: CosignKeys, listed: JsonObject[]) {
  const ours: (NonNullable<ReturnType<typeof readBundle>> & { digest: string })[] = [];
  const dangling: string[] = [];
  for (const entry of listed) {
    const digest = oci.sha256Of(entry);
    // Some registries list a manifest under its config's type.
    if (!digest || (entry.artifactType !== BUNDLE_TYPE && entry.artifactType !== EMPTY_TYPE)) continue;
    const reply = await remote.manifest(`sha256:${digest}`);
    if (!reply) dangling.push(digest);
    const manifest = reply && oci.looseJson(reply.body);
    if (!isObject(manifest?.annotations) || manifest.annotations[CREATOR_ANNOTATION] !== CREATOR) continue;
    const layer = oci.sha256Of(oci.descriptorsIn(manifest, "layers")[0] ?? {});
    const bytes = layer && (await remote.blob(layer));
    const bundle = bytes && readBundle(bytes);
    if (bundle && keys.known.some(bundle.isSignedBy)) ours.push({ ...bundle, digest });
  }
  return { ours, dangling };
}

async function pushBundle(
  remote: RemoteRepository,
  subject: oci.Manifest,
  { claim, statement }: { claim: Claim; statement: Buffer },
  signer: Signer,
): Promise<JsonObject> {
  const bundle = await signBundle(statement, signer);
  await remote.putBlob(bundle);
  const annotations = {
    "dev.sigstore.bundle.content": "dsse-envelope",
    "dev.sigstore.bundle.predicateType": claim.predicateType,
    [CREATOR_ANNOTATION]: CREATOR,
  };
  const manifest = {
    schemaVersion: 2,
    mediaType: oci.OCI_MANIFEST,
    artifactType: BUNDLE_TYPE,
    config: oci.descriptorOf(EMPTY_TYPE, EMPTY),
    layers: [oci.descriptorOf(BUNDLE_TYPE, bundle)],
    subject: oci.descriptorOf(subject.mediaType, subject.bytes),
    annotations,
  };
  const bytes = Buffer.from(JSON.stringify(manifest));
  await remote.putManifest(`sha256:${hash(bytes)}`, oci.OCI_MANIFEST, bytes);
  return { ...oci.descriptorOf(oci.OCI_MANIFEST, bytes), artifactType: BUNDLE_TYPE, annotations };
}

function fallbackTag(remote: RemoteRepository, sha256: string): SharedTag {
  return {
    remote,
    name: `sha256-${sha256}`,
    field: "manifests",
    withEntries: async (manifests, old) => ({ ...old, schemaVersion: 2, mediaType: oci.OCI_INDEX, manifests }),
  };
}
