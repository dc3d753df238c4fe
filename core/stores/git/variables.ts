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

/**
 * The runner's environment for git, with `config` over its settings. Every other variable stays, since a credential
 * helper may read any of them, such as Jenkins's `GIT_USERNAME`.
 */
export function gitEnvironment(runner: Environment, config: Config = []): Record<string, string | undefined> {
  const env = Object.fromEntries(Object.entries(runner).filter(([name]) => !DROPPED.some((one) => one.test(name))));
  let count = Number(env.GIT_CONFIG_COUNT) || 0;
  // Left in their own variable, the parameters would win over `config`.
  for (const [key, value] of [...parametersIn(runner.GIT_CONFIG_PARAMETERS ?? ""), ...config]) {
    env[`GIT_CONFIG_KEY_${count}`] = key;
    env[`GIT_CONFIG_VALUE_${count++}`] = value;
  }
  return { ...env, GIT_CONFIG_COUNT: String(count), GIT_LITERAL_PATHSPECS: "1", GIT_NO_LAZY_FETCH: "1", LC_ALL: "C" };
}

function parametersIn(text: string): Config {
  const unquoted = (quoted: string) => quoted.replace(/'([^']*)'|\\(.)/g, "$1$2");
  return [...text.matchAll(PARAMETER)].map(([, key = "", value]) => {
    if (value !== undefined) return [unquoted(key), value ? unquoted(value) : "true"];
    const [name = "", ...rest] = unquoted(key).split("=");
    return [name, rest.length > 0 ? rest.join("=") : "true"];
  });
}
