import { existsSync } from "node:fs";
import { join } from "node:path";
import { type Host, loadCosign, readTextFile } from "../../core/index.ts";
import { signedImages } from "../model/cosign.ts";
import type { Project } from "../model/project.ts";
import type { Site } from "../model/site.ts";
import { type Files, markOf } from "../output/folder.ts";
import { type Fields, yamlDocument } from "../output/yaml.ts";
import { containersPolicy, imageValidatingPolicy, keyDataOf, kyvernoPolicy, registriesConfig } from "./policies.ts";

const PEM = /-----BEGIN PUBLIC KEY-----\n[\w+/=\n]+-----END PUBLIC KEY-----\n/g;

/** What makes a node or a cluster refuse the images that were not released. Nothing without `cosign_key`. */
export async function clusterFiles(site: Site, projects: Project[], folder: string, host: Host): Promise<Files> {
  const refs = site.config.written.cosign_key;
  const files: Files = new Map();
  const keys = refs && (await publicKeys(site, refs, folder, host));
  if (!keys) return files;
  const add = (name: string, text: string) => files.set(join(folder, name), Buffer.from(text));
  const { SigningScope } = await loadCosign();
  const { repositories } = new SigningScope({ cosign_images: signedImages(site, projects) });
  const enforced = { repositories, keys };

  add("README.md", `<!-- ${markOf("README.md")} -->\n${readme(refs)}`);
  add("cosign.pub", keys.join(""));
  if (repositories.length === 0) return files;
  const addYaml = (name: string, fields: Fields) => add(name, `# ${markOf(name)}\n${yamlDocument(fields)}`);
  const addPolicy = (name: string, key: string) =>
    add(name, `${JSON.stringify(containersPolicy(repositories, key), null, 2)}\n`);
  // The key that nodes have has signed every image. A newer one may not have yet.
  const installed = await generatedBefore(folder, "policy.json");
  const current = keys.find((key) => installed.includes(keyDataOf(key))) ?? (keys.at(-1) as string);
  const next = keys.find((key) => key !== current);
  addPolicy("policy.json", current);
  if (next) addPolicy("policy.next.json", next);
  addYaml("registries.d/tufseal.yaml", registriesConfig(enforced));
  addYaml("kyverno.yml", kyvernoPolicy(enforced, site.prefix));
  addYaml("kyverno-image-validating.yml", imageValidatingPolicy(enforced, site.prefix));
  return files;
}

const keysLine = (refs: string[]) => `The keys are those of ${JSON.stringify(refs)}, newest first.`;

function readme(refs: string[]): string {
  return `# Enforcing releases

| file | for |
|---|---|
| \`cosign.pub\` | \`cosign verify --key cosign.pub --insecure-ignore-tlog IMAGE\` |
| \`policy.json\`, \`registries.d/\` | Podman, CRI-O and skopeo: merge them into \`/etc/containers/\` |
| \`policy.next.json\` | The same with the new key, while there are two. Install it once \`tufseal refresh\` has signed every image with that key. |
| \`kyverno-image-validating.yml\` | Kyverno 1.17 and later: \`kubectl apply -f kyverno-image-validating.yml\` |
| \`kyverno.yml\` | Older Kyverno, as a \`ClusterPolicy\`: \`kubectl apply -f kyverno.yml\` |

Each policy for nodes names one key, because an older Podman or CRI-O refuses every image under one that has \`keyDatas\`.

${keysLine(refs)}
`;
}

/** Without access to the key, as in a pull request's check, those that were generated from it before. */
async function publicKeys(site: Site, refs: string[], folder: string, host: Host): Promise<string[] | undefined> {
  const keys = await (await loadCosign()).cosignPublicKeys(site.config.file, host);
  if (Array.isArray(keys)) return keys;
  const earlier = (await generatedBefore(folder, "cosign.pub")).match(PEM);
  if (!earlier) return void site.warn(`no policy for clusters is written, as ${keys.absent}`);
  if (!(await generatedBefore(folder, "README.md")).includes(keysLine(refs)))
    site.refuse(["cosign_key"], `has changed, so the policies for clusters need its public key, but ${keys.absent}`);
  site.warn(`the policies for clusters keep the public keys that they have, as ${keys.absent}`);
  return earlier;
}

async function generatedBefore(folder: string, name: string): Promise<string> {
  const file = join(folder, name);
  return existsSync(file) ? (await readTextFile(file, name)).replaceAll("\r\n", "\n") : "";
}
