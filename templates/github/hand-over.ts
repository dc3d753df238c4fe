// A release's files pass from the build to the signing job as an artifact, in which every file has mode 644. A list of
// the programs goes with them. An archive would keep the modes too, but could hold a link to the signing job's secrets.
import { expandChoices, shellWord } from "../../core/index.ts";
import { nameFor, type Part } from "../model/matrix.ts";
import type { Project } from "../model/project.ts";
import type { Site } from "../model/site.ts";
import type { Fields } from "../output/yaml.ts";
import { isEnterpriseServer } from "./host.ts";
import { linkCheck } from "./links.ts";
import { inputText, script, uses } from "./parts.ts";

export const ARTIFACT = "release";
/** An artifact starts at its paths' common folder, so this file also makes that the top of the checkout. */
const PROGRAMS = ".tufseal-programs";

export const folderOf = ({ name }: Part) => (name ? `${ARTIFACT}/${name}` : ARTIFACT);

export function uploadSteps(site: Site, { selection }: Project, part: Project["parts"][number]): Fields[] {
  const patterns = part.files.flatMap(expandChoices);
  const tops = patterns
    .map((pattern) => pattern.replace(/\/.*/, ""))
    .map((top) => (/[*?[]|^\.$/.test(top) ? "." : `./${top}`));
  // With -L, find fails on a loop of links, even in a folder that is not signed.
  const [find, end] = selection.follow_links ? ["find -L", " || true"] : ["find -H", ""];
  const list = inputText([
    `for top in ${[...new Set(tops)].map(shellWord).join(" ")}; do`,
    `  [ ! -e "$top" ] || ${find} "$top" ! -type d -exec sh -c 'for f; do [ ! -x "$f" ] || printf "%s\\n" "$f"; done' sh {} +${end}`,
    `done > ${PROGRAMS}`,
  ]);
  // The versions that an Enterprise Server supports have no such input.
  const overwrite = isEnterpriseServer(site) ? undefined : true;
  const path = inputText([...patterns, PROGRAMS]);
  return [
    ...(selection.follow_links ? [] : [linkCheck(part.files, selection.exclude)]),
    { name: "List the programs", shell: "sh", run: list },
    {
      name: "Hand over the files",
      uses: uses(site, "upload_artifact"),
      with: { name: nameFor(ARTIFACT, part), path, "include-hidden-files": true, overwrite },
    },
  ];
}

export function downloadSteps(site: Site, part: Part): Fields[] {
  const of = part.name ? ` of ${part.name}` : "";
  const inputs = { name: nameFor(ARTIFACT, part), path: folderOf(part) };
  return [
    { name: `Take the files${of}`, uses: uses(site, "download_artifact"), with: inputs },
    // The build wrote the list, so it only chooses among the files that are here. With an empty list grep reads
    // nothing, and find would fail on the closed pipe.
    script(
      `Mark the programs${of}`,
      `cd ${folderOf(part)}`,
      `find . -type f | { grep -Fxf ${PROGRAMS} || cat >/dev/null; } | while IFS= read -r f; do chmod +x "$f"; done`,
      `rm ${PROGRAMS}`,
    ),
  ];
}
