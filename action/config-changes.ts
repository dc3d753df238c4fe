import { existsSync } from "node:fs";
import { dirname, relative } from "node:path";
import {
  type DelegationLayout,
  type Difference,
  formatDuration,
  type Host,
  loadConfig,
  type PlanResult,
  type RoleLayout,
  run,
} from "../core/index.ts";

/** One thing that a config says of a role. */
type Fact = Omit<Difference, "action">;

/** A plan for a job that can read neither Vault nor the store: how one config's roles differ from another's. */
export async function compareConfigs(base: string, head: string, host: Partial<Host>): Promise<PlanResult> {
  const after = await factsOf(head, host);
  const before = existsSync(base) ? await factsOf(base, host) : [];
  const changes = [...onlyIn(before, after, "remove"), ...onlyIn(after, before, "add")];
  const notes = [`this compares the config with ${base}. The repository and Vault were not read.`];
  return { changes: changes.sort((a, b) => a.role.localeCompare(b.role, "en")), needs: [], notes, blockers: [] };
}

function onlyIn(facts: Fact[], others: Fact[], action: Difference["action"]): Difference[] {
  const known = new Set(others.map((fact) => JSON.stringify(fact)));
  return facts.filter((fact) => !known.has(JSON.stringify(fact))).map((fact) => ({ ...fact, action }));
}

async function factsOf(path: string, host: Partial<Host>): Promise<Fact[]> {
  const { file, layout } = await loadConfig(path);
  if (!layout) return [];
  const { roles, delegations, supportedVersions, becomesObsolete, consents = [] } = layout;
  const facts: Fact[] = [];
  const add = (role: string, subject: Fact["subject"], details: string[]) => {
    for (const detail of details) facts.push({ role, subject, detail });
  };
  const addRole = async (name: string, { keys, threshold, lifetime }: RoleLayout) => {
    add(name, "key", await Promise.all(keys.map((ref) => describeKey(ref, dirname(file), host))));
    add(name, "setting", [`threshold ${threshold}`, `expires ${formatDuration(lifetime)}`]);
  };
  for (const [name, role] of Object.entries(roles)) await addRole(name, role);
  if (supportedVersions) add("root", "setting", [`supported_versions ${JSON.stringify(supportedVersions)}`]);
  if (becomesObsolete) add("root", "setting", [`becomes_obsolete ${becomesObsolete}`]);
  for (const [index, role] of delegations.entries()) {
    await addRole(role.name, role);
    add(role.name, "setting", settingsOf(role, delegations[index - 1]));
  }
  for (const { role, choice, change } of consents)
    add(role, "setting", [`consent to ${choice}, for the change ${change}`]);
  return facts;
}

function settingsOf(
  { paths, parents, terminating, bins, renamedFrom }: DelegationLayout,
  previous?: DelegationLayout,
): string[] {
  return [
    ...(renamedFrom ? [`renamed from ${renamedFrom}`] : []),
    `paths ${paths.join(" ")}`,
    `delegated by ${parents.join(", ")}`,
    previous ? `comes after ${previous.name}` : "comes first",
    ...(terminating ? ["terminating"] : []),
    ...(bins ? [`${bins.count} ${bins.succinct ? "succinct " : ""}bins`] : []),
  ];
}

/** A key file can be exchanged under the same name, so its ID is part of the fact. */
async function describeKey(ref: string, folder: string, host: Partial<Host>): Promise<string> {
  if (!ref.startsWith("file:")) return ref;
  const { key } = await run("keyPublic", { ref, config: false }, host);
  return `file:${relative(folder, ref.slice("file:".length))} ${key.id}`;
}
