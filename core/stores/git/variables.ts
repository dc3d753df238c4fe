import type { Environment } from "../../host.ts";

export type Config = [key: string, value: string][];

/** Git's variables that point at another repository, change what a command means, or log headers. */
const DROPPED = [
  /^GIT_(DIR|COMMON_DIR|(IMPLICIT_)?WORK_TREE|PREFIX|INTERNAL_.*|INDEX_FILE|NAMESPACE|CONFIG(_PARAMETERS)?)$/i,
  /^GIT_(OBJECT_DIRECTORY|ALTERNATE_OBJECT_DIRECTORIES|QUARANTINE_PATH|(GRAFT|SHALLOW)_FILE|REPLACE_REF_BASE)$/i,
  /^GIT_(DEFAULT_(HASH|REF_FORMAT)|REFERENCE_BACKEND|ATTR_SOURCE|.*_PATHSPECS|PROTOCOL.*|FLUSH|HTTP_LOW_SPEED_.*)$/i,
  /^GIT_(TRACE.*|CURL_VERBOSE|.*_DEBUG|REDIRECT_.*|TEST_.*)$/i,
];

/** One setting as `git -c` hands it to the programs that it starts: `'key'='value'`, `'key'=` or `'key=value'`. */
const PARAMETER = /((?:'[^']*'|\\['!])+)(?:=((?:'[^']*'|\\['!])*))?/g;

/** Every other variable stays, since a credential helper may read any of them, such as Jenkins's `GIT_USERNAME`. */
export function gitEnvironment(runner: Environment): Environment {
  const kept = Object.entries(runner).filter(([name]) => !DROPPED.some((pattern) => pattern.test(name)));
  // With lazy fetches, a push that loses a race takes the winner's commit, which costs two more fetches.
  const own = { GIT_LITERAL_PATHSPECS: "1", GIT_NO_LAZY_FETCH: "1", LC_ALL: "C" };
  // Left in their own variable, the parameters would win over what `withConfig` adds later.
  return withConfig({ ...Object.fromEntries(kept), ...own }, parametersIn(runner.GIT_CONFIG_PARAMETERS ?? ""));
}

export function withConfig(env: Environment, config: Config): Environment {
  const first = Number(env.GIT_CONFIG_COUNT) || 0;
  const added = config.flatMap(([key, value], index) => [
    [`GIT_CONFIG_KEY_${first + index}`, key],
    [`GIT_CONFIG_VALUE_${first + index}`, value],
  ]);
  return { ...env, ...Object.fromEntries(added), GIT_CONFIG_COUNT: String(first + config.length) };
}

function parametersIn(text: string): Config {
  const unquoted = (quoted: string) => quoted.replace(/'([^']*)'|\\(.)/g, "$1$2");
  return [...text.matchAll(PARAMETER)].map(([, key = "", value]) => {
    if (value !== undefined) return [unquoted(key), value ? unquoted(value) : "true"];
    const [name = "", ...rest] = unquoted(key).split("=");
    return [name, rest.length > 0 ? rest.join("=") : "true"];
  });
}
