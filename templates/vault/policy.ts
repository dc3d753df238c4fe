import { defaultWatermark, logHeadPath, transitName } from "../../core/index.ts";
import { type Identity, vaultKeys } from "../model/identity.ts";
import type { Site } from "../model/site.ts";

export const keyName = (ref: string) => ref.slice("vault:".length);

const trimmed = (path: string) => path.replace(/^\/|\/$/g, "");

export const transitMount = ({ settings }: Site) => trimmed(settings.vault.mount ?? "transit");

/** The line by which the set-up script tells this config's policies from all others. */
export const ownerLine = ({ repository, configPath }: Site) => `# Owner: ${repository.url} ${configPath}`;

export function policyOf(site: Site, identity: Identity): string {
  const { purpose, reads = [], rotates = [], publishes } = identity;
  const keys = [...new Set([...identity.keys, ...(identity.cosign?.keys ?? [])])];
  const mount = transitMount(site);
  const signing = new Set(keys);
  const rules = [
    ...keys
      .map(keyName)
      .flatMap((key) => [rule(`${mount}/keys/${key}`, "read"), rule(`${mount}/sign/${key}`, "update")]),
    ...rotates.map((key) => rule(`${mount}/keys/${keyName(key)}/rotate`, "update")),
    ...reads.filter((key) => !signing.has(key)).map((key) => rule(`${mount}/keys/${keyName(key)}`, "read")),
    ...(publishes ? watermarkRules(site) : []),
    ...keys
      .filter((key) => key === site.layout.historyKey)
      .map((key) => keeping(logHeadPath(key, site.settings.vault))),
  ];
  return `${ownerLine(site)}\n# ${purpose}.\n\n${rules.join("\n")}`;
}

const keeping = (path: string) => rule(path, "read", "create", "update");

function watermarkRules({ settings: { vault }, layout, pipelines }: Site): string[] {
  if (vault.watermark === false) return [];
  if (typeof vault.watermark === "string") return [keeping(dataPath(trimmed(vault.watermark)))];
  const pathOf = (key: string) => defaultWatermark(transitName(key, vault));
  const keys = new Set([...vaultKeys(layout.roles.timestamp), ...(pipelines.outgoing_keys ?? [])]);
  // The mark of a key that the config has dropped is read once more, to carry it over to the new key.
  return [...[...keys].map(pathOf).map(keeping), rule(pathOf("vault:*"), "read")];
}

/** A KV version 2 entry is read and written below `data/`. */
function dataPath(entry: string): string {
  return entry.includes("/data/") ? entry : entry.replace("/", "/data/");
}

function rule(path: string, ...capabilities: string[]): string {
  return `path "${path}" {\n  capabilities = ["${capabilities.join('", "')}"]\n}\n`;
}
