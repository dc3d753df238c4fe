// An artifact holds a copy of whatever a link leads to, so the signing job sees no link. The build job therefore
// refuses those that `sign` would.
import { expandChoices, shellWord } from "../../core/index.ts";
import type { Fields } from "../output/yaml.ts";
import { inputText } from "./parts.ts";

const WILDCARD = /[*?[]/;
const ANY_DEPTH = 64;

/** Its arguments: a fixed path, how deep to look below it, and what is signed there. */
const FUNCTIONS = [
  "top=$(pwd -P)",
  'leaves() { case $(readlink -f "$1")/ in "$2"/*) return 1 ;; esac; }',
  'signed() { find -L "$1" -maxdepth "$2" 2>/dev/null | grep -Ex "\\./$3" | grep -Evqx "\\./($EXCLUDED)(/.*)?"; }',
  "strays() (",
  '  if [ -e "$1" ] && leaves "$1" "$top"; then echo "$1 leaves the checkout"; exit; fi',
  '  cd "$1" 2>/dev/null || exit 0',
  '  find . -maxdepth "$2" -type l | while IFS= read -r link; do',
  '    if [ ! -e "$link" ] || ! signed "$link" "$2" "$3"; then continue; fi',
  `    if leaves "$link" "$(pwd -P)"; then echo "$1\${link#.} is a link that leaves $1"`,
  `    elif [ -d "$link" ]; then echo "$1\${link#.} is a link to a folder"; fi`,
  "  done",
  ")",
];

const ADVICE = "Leave each out with exclude, pack the folder into an archive, or set follow_links";

export function linkCheck(files: string[], exclude: string[] = []): Fields {
  const calls = new Set(files.flatMap(expandChoices).map((pattern) => `  strays ${searchFor(pattern).join(" ")}`));
  const run = inputText([
    `EXCLUDED=${shellWord(exclude.flatMap(expandChoices).map(excludedBy).join("|") || "/")}`,
    ...FUNCTIONS,
    ...["# shellcheck disable=SC2016", "found=$(", ...calls, ")"],
    `[ -z "$found" ] || { printf '%s\\n' "$found" '${ADVICE}' | sed 's/^/::error::/' >&2; exit 1; }`,
  ]);
  return { name: "Refuse stray links", shell: "sh", run };
}

function searchFor(pattern: string): string[] {
  const levels = pattern.split("/").filter((level) => !/^\.?$/.test(level));
  const wild = levels.findIndex((level) => WILDCARD.test(level));
  const [fixed, rest] = wild < 0 ? [levels, []] : [levels.slice(0, wild), levels.slice(wild)];
  const depth = wild < 0 || rest.includes("**") ? ANY_DEPTH : rest.length;
  return [[".", ...fixed].join("/"), `${depth}`, wild < 0 ? ".*" : expressionOf(rest, "[^./][^/]*")].map(shellWord);
}

/** A pattern without a slash matches at any depth. */
function excludedBy(pattern: string): string {
  const levels = pattern.replace(/^\.\/|\/+$/g, "").split("/");
  return expressionOf(levels.length > 1 ? levels : ["**", ...levels], "[^/]+");
}

/** For `grep -E`. `name` is what a wildcard at the start of a level may stand for. */
function expressionOf(levels: string[], name: string): string {
  const part = (text: string, at: number) => {
    if (text.startsWith("*")) return at === 0 ? `(${name})?` : "[^/]*";
    if (text.length > 1) return text.replace(/^\[!/, "[^");
    return { "?": "[^/]", $: "[$]" }[text] ?? `\\${text}`;
  };
  const parts = levels.map((level, index) => {
    const isLast = index === levels.length - 1;
    if (level === "**") return `(${name}/)*${isLast ? name : ""}`;
    return level.replace(/\*+|\[[!^]?[^\]]+\]|[?.+(){|^$[\\]/g, part) + (isLast ? "" : "/");
  });
  return parts.join("");
}
