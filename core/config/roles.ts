import { expandPaths } from "../artifacts/patterns.ts";
import { formatDuration, parseDuration } from "../duration.ts";
import { TufsealError } from "../errors.ts";
import type { JsonObject } from "../json.ts";
import type { KeyKinds } from "../keys/kinds.ts";
import { resolveKeyRef } from "../keys/reference.ts";
import { LIMITS } from "../limits.ts";
import { TOP_ROLES } from "../metadata/documents.ts";
import type { Problem } from "../schema/validate.ts";
import { checkDelegations } from "./delegations.ts";
import type { Consent, DelegationLayout, Layout, RoleLayout } from "./layout.ts";
import { attempt, type Place } from "./problems.ts";
import { DEFAULT_LIFETIMES, type WrittenConfig, type WrittenDelegation } from "./schema.ts";

type WrittenRole = Pick<WrittenDelegation, "keys" | "threshold" | "expires" | "max_key_age">;

/** The layout that a config asks for. It is only valid if no problem was added. */
export function layoutOf(
  config: WrittenConfig,
  folder: string,
  problems: Problem[],
  kinds?: KeyKinds,
): Layout | undefined {
  if (!config.roles) {
    for (const key of ["delegations", "history", "consent", "supported_versions", "becomes_obsolete"] as const) {
      if (config[key]) problems.push({ path: [key], message: `needs roles: add ${TOP_ROLES.join(", ")}` });
    }
    return undefined;
  }
  const top = (name: keyof Layout["roles"]) =>
    roleOf(config.roles?.[name] ?? {}, DEFAULT_LIFETIMES[name], ["roles", name]);
  const roles = { root: top("root"), targets: top("targets"), snapshot: top("snapshot"), timestamp: top("timestamp") };
  const written = config.delegations ?? [];
  if (written.length > LIMITS.delegations) {
    problems.push({ path: ["delegations"], message: `is over the limit of ${LIMITS.delegations}` });
    return undefined;
  }
  let patterns = 0;
  const delegations = written.map((delegation, index) => delegationOf(delegation, ["delegations", index]));
  if (problems.length === 0) checkDelegations(written, delegations, problems);
  return {
    roles,
    delegations,
    ...(config.history && { historyKey: historyKeyOf(config.history.key) }),
    ...(config.consent && { consents: consentsOf(config.consent, problems) }),
    ...retirementOf(config, problems),
  };

  function historyKeyOf(ref: string | undefined): string | undefined {
    const path = ["history", "key"];
    const key = ref && attempt(problems, path, () => resolveKeyRef(ref, folder, kinds));
    if (!ref) problems.push({ path, message: "is required" });
    if (key && [...Object.values(roles), ...delegations].some(({ keys }) => keys.includes(key)))
      problems.push({ path, message: "is also a role's key, so that role's jobs could forge the log: name a new key" });
    return key;
  }

  function roleOf(role: WrittenRole, defaultLifetime: string, place: Place): RoleLayout {
    const report = (key: string, message: string) => problems.push({ path: [...place, key], message });
    const { keys: refs = [], threshold = 1, expires = defaultLifetime } = role;
    const keys = refs.map((ref, index) =>
      attempt(problems, [...place, "keys", index], () => resolveKeyRef(ref, folder, kinds)),
    );
    const valid = keys.filter((key) => key !== undefined);
    const lifetime = parseDuration(expires);
    if (refs.length === 0) report("keys", "is required: list at least one key");
    else if (refs.length > LIMITS.keysPerRole) report("keys", `is over the limit of ${LIMITS.keysPerRole}`);
    else if (new Set(valid).size < valid.length) report("keys", "lists a key twice, and one key counts once");
    else if (threshold > refs.length) {
      report("threshold", `is ${threshold}, but the role has ${refs.length} key(s): lower it, or add keys`);
    }
    const maxKeyAge = role.max_key_age === undefined ? undefined : parseDuration(role.max_key_age);
    for (const [key, seconds] of Object.entries({ expires: lifetime, max_key_age: maxKeyAge })) {
      if (seconds === 0 || (seconds ?? 0) > LIMITS.lifetimeSeconds) {
        report(key, `must be from 1s to ${formatDuration(LIMITS.lifetimeSeconds)}`);
      }
    }
    const binRefs = "bin_keys" in role && Array.isArray(role.bin_keys) ? role.bin_keys : undefined;
    const binKeys = binRefs && roleOf({ keys: binRefs }, defaultLifetime, [...place, "bin_keys"]).keys;
    return { keys: valid, threshold, lifetime, ...(maxKeyAge && { maxKeyAge }), ...(binKeys && { binKeys }) };
  }

  function delegationOf(delegation: WrittenDelegation, place: Place): DelegationLayout {
    const report = (key: string, message: string) => problems.push({ path: [...place, key], message });
    const { name = "", paths = [], bins, succinct = false, terminating } = delegation;
    if (!name) report("name", "is required");
    if (paths.length === 0) report("paths", 'is required: list the names that it may sign, or "**" for all');
    if (bins && bins & (bins - 1)) report("bins", `must be a power of two, such as ${2 ** Math.ceil(Math.log2(bins))}`);
    if (succinct && !bins) report("succinct", "needs bins");
    if (delegation.parent?.length === 0) report("parent", "must not be empty");
    const expanded = paths.flatMap((path, index) => {
      const some = attempt(problems, [...place, "paths", index], () => expandPaths([path], delegation.depth)) ?? [];
      patterns += some.length;
      if (patterns <= LIMITS.pathPatterns) return some;
      throw new TufsealError("limit", `the config's paths expand to over ${LIMITS.pathPatterns} patterns: lower depth`);
    });
    return {
      name,
      ...(delegation.renamed_from && { renamedFrom: delegation.renamed_from }),
      ...roleOf(delegation, DEFAULT_LIFETIMES.delegation, place),
      parents: [...new Set(delegation.parent ?? ["targets"])],
      paths: [...new Set(expanded)],
      writtenPaths: paths,
      terminating,
      ...(bins && { bins: { count: bins, succinct } }),
    };
  }
}

function consentsOf(written: NonNullable<WrittenConfig["consent"]>, problems: Problem[]): Consent[] {
  return written.flatMap(({ change, ...choices }, index) => {
    const [chosen, other] = Object.entries(choices) as [Consent["choice"], string][];
    if (chosen && !other && change) return { choice: chosen[0], role: chosen[1], change };
    const message = `needs change and one of witness, empty and strand: copy the entry that "tufseal plan" shows`;
    problems.push({ path: ["consent", index], message });
    return [];
  });
}

function retirementOf(config: WrittenConfig, problems: Problem[]): Partial<Layout> {
  const { supported_versions: versions, becomes_obsolete: date } = config;
  for (const [index, { version }] of versions?.entries() ?? []) {
    if (!version) problems.push({ path: ["supported_versions", index, "version"], message: "is required" });
  }
  const becomesObsolete = date && instantOf(date);
  if (date && !becomesObsolete) {
    problems.push({ path: ["becomes_obsolete"], message: "must be a date, as in 2030-01-31 or 2030-01-31T12:00:00Z" });
  }
  return {
    ...(versions && { supportedVersions: versions as JsonObject[] }),
    ...(becomesObsolete && { becomesObsolete }),
  };
}

function instantOf(date: string): string | undefined {
  const instant = date.length === 10 ? `${date}T00:00:00Z` : date;
  if (!/^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$/.test(instant)) return undefined;
  // A day that does not exist, such as 02-30, comes back as another one.
  return new Date(instant).toJSON()?.replace(".000", "") === instant ? instant : undefined;
}
