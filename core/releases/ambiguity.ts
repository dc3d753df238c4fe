import { quoteName, someOf } from "../artifacts/names.ts";
import { releasesAndDrafts } from "../metadata/target-fields.ts";
import { type Found, ownerOf } from "../trust/lookup.ts";

/**
 * Says so if separate `sign` calls used a release's name under different first folders, as two projects do with
 * `v1.0.0`. Jobs that each added files to the same folders made one release.
 */
export function ambiguityOf(release: string, members: readonly Found[]): string | undefined {
  const signings = new Map<number | undefined, Set<string>>();
  const folders = new Map<string, Set<string>>();
  for (const { name, entry, step } of members) {
    const order = releasesAndDrafts(entry).find((one) => one.name === release)?.order;
    const folder = name.includes("/") ? `${name.split("/", 1)[0]}/` : "*";
    signings.set(order, (signings.get(order) ?? new Set<string>()).add(folder));
    folders.set(folder, (folders.get(folder) ?? new Set<string>()).add(ownerOf(step)));
  }
  if (folders.size < 2 || [...signings.values()].some(({ size }) => size === folders.size)) return undefined;
  const places = [...folders].map(([folder, roles]) => `${quoteName(folder)} (role ${[...roles].join(", ")})`);
  const advice = "Say which with paths (--path) or role (--role); the path ** means all of them";
  return `release ${quoteName(release)} was signed separately under ${someOf(places.sort(), 50)}. ${advice}`;
}
