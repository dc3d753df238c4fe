// The tag `sha256-HEX.sig`, which cosign 2, Podman, CRI-O and Kyverno read: a manifest with a layer for each signature.
import { descriptorOf, OCI_MANIFEST } from "../artifacts/images/manifest.ts";
import type { RemoteRepository } from "../artifacts/images/remote.ts";
import { isObject, type JsonObject } from "../json.ts";
import { type PublicKey, verifySignature } from "../metadata/public-key.ts";
import type { CosignKeys } from "./keys.ts";
import { CREATOR, type Repair } from "./repair.ts";
import { editSharedTag, readSharedTag, type SharedTag } from "./shared-tag.ts";

const LAYER_TYPE = "application/vnd.dev.cosign.simplesigning.v1+json";
const SIGNATURE = "dev.cosignproject.cosign/signature";

export const signatureTagOf = (sha256: string) => `sha256-${sha256}.sig`;

/** What it takes for the tag to hold our signatures if the manifest is `released`, and none of them if not. */
export async function compareSignatureTag(
  remote: RemoteRepository,
  keys: CosignKeys,
  sha256: string,
  released: boolean,
): Promise<Repair[]> {
  const tag = signatureTag(remote, sha256);
  const payload = payloadOf(remote.name, sha256);
  const layer = descriptorOf(LAYER_TYPE, payload);
  const isSignedBy = (key: PublicKey, { digest, annotations }: JsonObject): boolean => {
    const signature = digest === layer.digest && isObject(annotations) && annotations[SIGNATURE];
    return typeof signature === "string" && verifySignature(key, payload, Buffer.from(signature, "base64"));
  };
  const { entries = [] } = (await readSharedTag(tag)) ?? {};
  const isOurs = (entry: JsonObject) => keys.known.some((key) => isSignedBy(key, entry));
  const place = { sha256, form: "tag", isSigned: entries.some(isOurs) } as const;

  if (!released) {
    // The tag is how a later run finds a bundle that could not be removed.
    const apply = (keepsTag: boolean) => editSharedTag(tag, (all) => all.filter((one) => !isOurs(one)), { keepsTag });
    return place.isSigned ? [{ ...place, action: "remove", apply }] : [];
  }

  const lacks = (all: JsonObject[], key: PublicKey) => !all.some((entry) => isSignedBy(key, entry));
  if (!keys.wanted.some((key) => lacks(entries, key))) return [];
  const apply = async () => {
    const signed: { key: PublicKey; entry: JsonObject }[] = [];
    for (const signer of keys.signers.filter(({ key }) => lacks(entries, key))) {
      const signature = Buffer.from(await signer.sign(payload)).toString("base64");
      signed.push({ key: signer.key, entry: { ...layer, annotations: { [SIGNATURE]: signature } } });
    }
    await remote.putBlob(payload);
    await editSharedTag(tag, (all) => [
      ...all,
      ...signed.flatMap(({ key, entry }) => (lacks(all, key) ? [entry] : [])),
    ]);
  };
  return [{ ...place, action: "add", apply }];
}

/** The same for every signer and every run, so that a layer's digest says what it signs. */
function payloadOf(repository: string, sha256: string): Buffer {
  const critical = {
    identity: { "docker-reference": repository },
    image: { "docker-manifest-digest": `sha256:${sha256}` },
    type: "cosign container image signature",
  };
  return Buffer.from(JSON.stringify({ critical, optional: { creator: CREATOR } }));
}

function signatureTag(remote: RemoteRepository, sha256: string): SharedTag {
  async function withEntries(layers: JsonObject[], old: JsonObject | undefined) {
    // cosign cannot add its own signature to a manifest whose config does not list every layer.
    const rootfs = { type: "layers", diff_ids: layers.map(({ digest }) => digest) };
    const config = Buffer.from(JSON.stringify({ architecture: "", os: "", config: {}, rootfs }));
    await remote.putBlob(config);
    return {
      schemaVersion: 2,
      mediaType: OCI_MANIFEST,
      config: descriptorOf("application/vnd.oci.image.config.v1+json", config),
      layers,
      annotations: old?.annotations,
    };
  }
  return { remote, name: signatureTagOf(sha256), field: "layers", withEntries };
}
