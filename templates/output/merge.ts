import { type Fields, isFields } from "./yaml.ts";

/** The keys that name an entry of a list on one platform or the other. */
const NAMING_KEYS = ["name", "task", "put", "get", "id"];

/** Maps are merged key by key, and anything else is replaced. */
export function withOverrides<T extends object>(base: T, overrides: T): T {
  const merged: Fields = { ...(base as Fields) };
  for (const [key, value] of Object.entries(overrides)) {
    const old = merged[key];
    merged[key] = isFields(old) && isFields(value) ? withOverrides(old, value) : value;
  }
  return merged as T;
}

/** As `withOverrides`, but null removes a key, and in a list of maps an entry joins the one of its name or the end. */
export function withTemplate(base: unknown, template: unknown): unknown {
  if (isFields(base) && isFields(template)) {
    const merged = { ...base };
    for (const [key, value] of Object.entries(template)) {
      merged[key] = value === null && base[key] !== undefined ? undefined : withTemplate(base[key], value);
    }
    return merged;
  }
  if (!Array.isArray(base) || !Array.isArray(template) || !base.some(isFields)) return template;
  const merged = [...base];
  for (const entry of template) {
    const index = base.findIndex((old) => sameName(old, entry));
    if (index < 0) merged.push(entry);
    else merged[index] = withTemplate(merged[index], entry);
  }
  return merged;
}

function sameName(a: unknown, b: unknown): boolean {
  return isFields(a) && isFields(b) && NAMING_KEYS.some((key) => b[key] !== undefined && a[key] === b[key]);
}

/** Fills in `{name}` wherever there is text. A shell's `${name}` stays. */
export function withName<T>(value: T, name: string): T {
  if (typeof value === "string") return value.replace(/(?<![${])\{name\}/g, name) as T;
  if (Array.isArray(value)) return value.map((item) => withName(item, name)) as T;
  if (!isFields(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, one]) => [key, withName(one, name)])) as T;
}
