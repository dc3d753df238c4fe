import { quoteNames } from "../artifacts/names.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import { RoleOverlay } from "../state/role-overlay.ts";
import { isDenial, isStore } from "../stores/store.ts";
import type { Repository } from "../trust/repository.ts";
import { CheckedDownloads } from "./checked.ts";
import { recordedRule } from "./rule.ts";
import { compare, listDownloads, type Survey } from "./survey.ts";

/** Without `deep`, a larger download is judged by its size. */
const READ_UP_TO = 1024 * 1024;

/** For `status`: how `downloads/` differs from what is signed. A store that cannot be listed tells only with `deep`. */
export async function downloadProblems(live: Repository, deep = false, isHeld?: Survey["isHeld"]): Promise<string[]> {
  const { source } = live;
  const rule = recordedRule(live);
  if (!rule) return [];
  const unlessDenied = (error: unknown) => (isDenial(error) ? undefined : Promise.reject(error));
  const listing = isStore(source) ? await listDownloads(source).catch(unlessDenied) : undefined;
  if (!listing && !deep) return [];
  const survey: Survey = {
    source,
    parallel: DEFAULT_PARALLEL,
    isHeld,
    reads: ({ target }) => deep || target.entry.length <= READ_UP_TO,
    checked: deep ? undefined : await CheckedDownloads.read(source),
    known: new Map(),
  };
  const found = await compare(survey, { overlay: new RoleOverlay(live), rule }, listing).catch(unlessDenied);
  // Some servers hold no file under a folder's name.
  const wrong = found?.wrong.map(({ path }) => path).filter((path) => !path.endsWith("/") || listing?.has(path)) ?? [];
  const fix = `run "tufseal refresh${deep ? " --deep" : ""}", or in a clone "tufseal clone"`;
  return [
    ...(wrong.length > 0 ? [`these downloads are missing or have other bytes: ${quoteNames(wrong)}: ${fix}`] : []),
    ...(found?.leftovers.length ? [`these downloads should be gone: ${quoteNames(found.leftovers)}: ${fix}`] : []),
  ];
}
