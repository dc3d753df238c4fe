import type { Fields } from "../output/yaml.ts";

/** Image repositories, each with its registry spelt out, and the keys of which one must have signed. */
export interface Enforced {
  repositories: string[];
  keys: string[];
}

const each = (repositories: string[], value: unknown) => Object.fromEntries(repositories.map((name) => [name, value]));

/**
 * containers-policy.json(5), which Podman, CRI-O, buildah and skopeo read. It names one key: before containers/image
 * 5.32.2, a list of keys makes them refuse the whole file, and so every image.
 */
export function containersPolicy(repositories: string[], key: string): Fields {
  const requirement = {
    type: "sigstoreSigned",
    keyData: keyDataOf(key),
    // A signature names the repository, and no tag.
    signedIdentity: { type: "matchRepository" },
  };
  return { default: [{ type: "insecureAcceptAnything" }], transports: { docker: each(repositories, [requirement]) } };
}

export const keyDataOf = (pem: string) => Buffer.from(pem).toString("base64");

/** containers-registries.d(5). Without it they never look for a signature. */
export function registriesConfig({ repositories }: Enforced): Fields {
  return { docker: each(repositories, { "use-sigstore-attachments": true }) };
}

/** The kind that Kyverno is dropping. */
export function kyvernoPolicy({ repositories, keys }: Enforced, prefix: string): Fields {
  const entries = keys.map((publicKeys) => ({
    keys: { publicKeys, rekor: { ignoreTlog: true }, ctlog: { ignoreSCT: true } },
  }));
  const verifyImages = {
    imageReferences: repositories.flatMap(spellingsOf).flatMap((name) => [`${name}:*`, `${name}@*`]),
    failureAction: "Enforce",
    required: true,
    // The pod is pinned to the digest that was checked.
    mutateDigest: true,
    verifyDigest: true,
    // A remembered result would outlast a revocation.
    useCache: false,
    attestors: [{ count: 1, entries }],
  };
  const rule = { name: "released", match: { any: [{ resources: { kinds: ["Pod"] } }] }, verifyImages: [verifyImages] };
  return {
    apiVersion: "kyverno.io/v1",
    kind: "ClusterPolicy",
    metadata: { name: policyName(prefix) },
    spec: { background: false, webhookConfiguration: { failurePolicy: "Fail", timeoutSeconds: 30 }, rules: [rule] },
  };
}

/** The kind that takes `ClusterPolicy`'s place. */
export function imageValidatingPolicy({ repositories, keys }: Enforced, prefix: string): Fields {
  // This kind adds neither Docker Hub's name nor `latest` before it matches.
  const short = (name: string) => (name.startsWith("docker.io/") ? [name, name.slice("docker.io/".length)] : name);
  const names = repositories.flatMap(spellingsOf).flatMap(short);
  // Before 1.19 Kyverno demands the log's address, although it ignores the log.
  const ctlog = { url: "https://rekor.sigstore.dev", insecureIgnoreTlog: true, insecureIgnoreSCT: true };
  const attestors = keys.map((data, at) => ({ name: `key${at + 1}`, cosign: { key: { data }, ctlog } }));
  // Some versions pass every image of the pod, and count one that does not match as unsigned.
  const isOurs = `${JSON.stringify(names)}.exists(name, image == name || image.startsWith(name + ":") || image.startsWith(name + "@"))`;
  const isSigned = `verifyImageSignatures(image, [${attestors.map(({ name }) => `attestors.${name}`).join(", ")}]) > 0`;
  const validations = ["containers", "initContainers", "ephemeralContainers"].map((kind) => ({
    expression: `images.${kind}.filter(image, ${isOurs}).all(image, ${isSigned})`,
    message: "an image is not released, or was revoked",
  }));
  const pods = { apiGroups: [""], apiVersions: ["v1"], operations: ["CREATE", "UPDATE"], resources: ["pods"] };
  return {
    apiVersion: "policies.kyverno.io/v1",
    kind: "ImageValidatingPolicy",
    metadata: { name: policyName(prefix) },
    spec: {
      validationActions: ["Deny"],
      failurePolicy: "Fail",
      webhookConfiguration: { timeoutSeconds: 30 },
      evaluation: { background: { enabled: false } },
      matchConstraints: { resourceRules: [pods] },
      matchImageReferences: names
        .map((name) => name.replace(/[[\]]/g, "\\$&"))
        .flatMap((name) => [name, `${name}:*`, `${name}@*`])
        .map((glob) => ({ glob })),
      validationConfigurations: { required: true, mutateDigest: true, verifyDigest: true },
      attestors,
      validations,
    },
  };
}

function policyName(prefix: string): string {
  return `${prefix.toLowerCase().replace(/[^a-z0-9]+/g, "-")}-released-images`;
}

/** Kyverno matches the name as the pod spells it, and Docker Hub has several spellings. */
function spellingsOf(repository: string): string[] {
  const path = /^docker\.io\/(.*)/.exec(repository)?.[1];
  if (!path) return [repository];
  const paths = [...new Set([path, path.replace(/^library\//, "")])];
  return ["docker.io", "index.docker.io", "registry-1.docker.io"].flatMap((host) =>
    paths.map((one) => `${host}/${one}`),
  );
}
