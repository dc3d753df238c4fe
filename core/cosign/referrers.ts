// Bundles as cosign 3 reads them: manifests that refer to the image, found by the referrers API or its fallback tag.
import * as oci from "../artifacts/images/manifest.ts";
import type { RemoteRepository } from "../artifacts/images/remote.ts";
import { TufsealError } from "../errors.ts";
import { isObject, type JsonObject } from "../json.ts";
import type { Signer } from "../keys/signer.ts";
import { sha256 as hash } from "../metadata/canonical.ts";
import { BUNDLE_TYPE, type Claim, readBundle, signBundle, statementOf } from "../provenance/bundle.ts";
import { isSbomType } from "../provenance/sbom.ts";
import type { CosignKeys } from "./keys.ts";
import { CREATOR, CREATOR_ANNOTATION, type Repair } from "./repair.ts";
import { editSharedTag, readSharedTag, type SharedTag } from "./shared-tag.ts";

const { EMPTY, EMPTY_TYPE } = oci;
const PLAIN_SIGNATURE: Claim = { predicateType: "https://sigstore.dev/cosign/sign/v1", predicate: {} };

/** A released image, and what is claimed of it besides. */
export interface Attested {
  manifest: oci.Manifest;
  claims: Claim[];
  /** An SBOM of it was withdrawn, so any that is not among the claims must go. */
  dropsSboms: boolean;
}

export const fallbackTagOf = (sha256: string) => `sha256-${sha256}`;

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
  const place = { sha256, form: "bundle", isSigned: ours.length > 0 } as const;
  const without = (digests: string[]) => (all: JsonObject[]) =>
    all.filter((entry) => !digests.includes(oci.sha256Of(entry) ?? ""));

  const removal = (bundles: { digest: string }[]): Repair[] => {
    const digests = bundles.map(({ digest }) => digest);
    const apply = async () => {
      if (tag) await editSharedTag(tag, without([...digests, ...dangling]));
      const refusals = await Promise.all(digests.map((digest) => remote.delete(`sha256:${digest}`)));
      // Without the referrers API, no verifier finds a bundle that the tag does not list.
      const refusal = !tag && refusals.find(Boolean);
      if (refusal) throw new TufsealError("refused", refusal);
    };
    return digests.length > 0 ? [{ ...place, action: "remove", apply }] : [];
  };
  if (!image) return removal(ours);

  // cosign takes any bundle for a signature on each of its subjects, so one in a registry names this image alone.
  const subject = [{ name: remote.name, sha256 }];
  const wanted = [PLAIN_SIGNATURE, ...image.claims].map((claim) => ({ claim, statement: statementOf(subject, claim) }));
  const missing = wanted.flatMap(({ claim, statement }) => {
    const held = ours.filter((bundle) => bundle.statement.equals(statement));
    return keys.wanted.flatMap((key) => (held.some((one) => one.isSignedBy(key)) ? [] : { claim, statement, key }));
  });
  const stale = ours.filter(
    ({ statement }) =>
      image.dropsSboms &&
      isSbomType(oci.looseJson(statement)?.predicateType) &&
      !wanted.some((one) => one.statement.equals(statement)),
  );
  if (missing.length === 0) return removal(stale);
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
  return [{ ...place, action: "add", apply }, ...removal(stale)];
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
    name: fallbackTagOf(sha256),
    field: "manifests",
    withEntries: async (manifests, old) => ({ ...old, schemaVersion: 2, mediaType: oci.OCI_INDEX, manifests }),
  };
}
