import { isFields } from "./yaml.ts";

/** The keys that name an entry of a list on one platform or the other. */
const NAMING_KEYS = ["name", "task", "put", "get", "id"];

/** Maps are merged key by key, and null removes a key. In a list of maps an entry joins the one of its name or the end. */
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
