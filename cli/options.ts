import { type Command, Option } from "commander";
import { type Environment, TufsealError, validate } from "../core/index.ts";
import { DEFAULTS, type Flag, settingFlags } from "./flags.ts";

export type Request = Record<string, unknown>;

/** Switches that can be on without being asked for, and what turning them off does. */
const NEGATIONS: Record<string, string> = {
  "--upload": "Do not copy them, as when they are hosted elsewhere.",
  "--unpack": "Keep archives as they are.",
  "--strip-version": "Keep the version in file names.",
  "--installer": "Sign no installers.",
  "--encrypt": "Leave the file without a passphrase.",
  "--s3-path-style": "Put the bucket in the host name.",
};

const PLACEHOLDERS: [RegExp, string][] = [
  [/(url|address|endpoint|mirror|built-from)$/, "url"],
  [/(file|checkpoint|cert|checksums|sbom|export|root|-ca|-config)$/, "file"],
  [/(within|lag|wait|grace|timeout|expires)$/, "duration"],
  [/(digest|sha256|expect|since)$/, "digest"],
  [/(role|witness|empty)$/, "role"],
  [/(--path|glob|exclude|allow-secret)$/, "pattern"],
  [/(--key|cosign-key|image|sign-with)$/, "ref"],
  [/(out|cache|provenance-from)$/, "dir"],
  [/(release|--as|confirm|name|subject|namespace)$/, "name"],
  [/(-key|-id)$/, "id"],
  [/as-of$/, "time"],
  [/snapshot$/, "version"],
  [/--by$/, "text"],
  [/exec$/, "command"],
  [/semver$/, "range"],
  [/--to$/, "prefix"],
  [/(keep|last)$/, "count"],
  [/custom$/, "key=value"],
  [/(parallel|mib|threshold)$/, "count"],
];

function placeholder(flag: string, description: string): string {
  if (description.includes("duration ago")) return "time";
  return PLACEHOLDERS.find(([pattern]) => pattern.test(flag))?.[1] ?? (flag.split("-").at(-1) as string);
}

/** Keeps every value given, so that none is dropped unseen. */
function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

export function optionsOf({ flag, kind, description, variable, schema }: Flag): Option[] {
  if (!flag) return [];
  const help = [
    description,
    "options" in schema &&
      schema.def.type === "enum" &&
      `One of ${Object.values(schema.options as string[]).join(", ")}.`,
    (kind === "list" || kind === "map") && "Repeatable.",
    variable && `Also read from \`${variable}\`.`,
  ]
    .filter(Boolean)
    .join(" ");
  if (kind !== "flag") return [new Option(`${flag} <${placeholder(flag, description)}>`, help).argParser(collect)];
  const on = new Option(flag === "--yes" ? "-y, --yes" : flag, help);
  const off = NEGATIONS[flag];
  return off ? [on, new Option(`--no-${flag.slice(2)}`, off)] : [on];
}

/** The settings that every command's help shows. `tufseal help settings` has the rest. */
const EVERYDAY = ["--config", "--no-config", "--store", "--root", "--key", "--json"];

export function addSharedOptions(command: Command): void {
  const shared = [
    new Option("--config <file>", "The config. Default: `tufseal.yml`, if there is one."),
    new Option("--no-config", "Read no config."),
    ...settingFlags.flatMap(optionsOf),
    new Option("--json", "Print the result as JSON."),
  ];
  for (const option of shared) command.addOption(option.helpGroup("Settings (`tufseal help settings` has them all):"));
  // Hidden only now, so that a misspelt setting still gets its suggestion.
  command.on("beforeHelp", () => {
    for (const option of shared) option.hideHelp(!EVERYDAY.includes(option.long ?? ""));
  });
}

function pairsOf(flag: string, pairs: string[]): Record<string, string> {
  const map = new Map<string, string>();
  for (const pair of pairs) {
    const [, name, value] = /^([^=]+)=(.*)$/s.exec(pair) ?? [];
    if (name === undefined || value === undefined) {
      throw new TufsealError("usage", `${flag} takes KEY=VALUE, as in ${flag} os=linux, not "${pair}"`);
    }
    if (map.has(name)) throw new TufsealError("usage", `${flag} sets "${name}" twice: give each key once`);
    map.set(name, value);
  }
  return Object.fromEntries(map);
}

/** commander gives a flag the next word, whatever it is. So `--reason -h` would revoke, in place of showing the help. */
export function refuseFlagsAsValues(command: Command, args: readonly string[]): void {
  const takeValues = new Set(command.options.flatMap(({ required, long }) => (required && long) || []));
  for (let at = 0; at < args.length && args[at] !== "--"; at++) {
    const flag = args[at] as string;
    const value = takeValues.has(flag) ? (args[++at] ?? "") : "";
    const [, word] = /^(--?[a-z][\w-]*|--$)(=|$)/i.exec(value) ?? [];
    if (word)
      throw new TufsealError(
        "usage",
        `${flag} needs a value, but is followed by ${word}. If that is the value, write ${flag}=VALUE`,
      );
  }
}

function parseValues(kind: Flag["kind"], flag: string, values: string[]): unknown {
  if (kind === "list") return values;
  if (kind === "map") return pairsOf(flag, values);
  if (values.length > 1)
    throw new TufsealError("usage", `${flag} is given ${values.length} times, but takes one value`);
  return values[0];
}

function assign(request: Request, [name, ...below]: string[], value: unknown): void {
  if (name === undefined) return;
  request[name] = below.length === 0 ? value : (request[name] ?? {});
  assign(request[name] as Request, below, value);
}

/** The request that the environment's secrets and the command's flags make. A bad value is named by its flag. */
export function requestOf(command: Command, flags: Flag[], env: Environment): Request {
  const { config } = command.opts<{ config?: string | false }>();
  if (config === "") throw new TufsealError("usage", "--config must not be empty");
  const request: Request = config === undefined ? {} : { config };
  for (const { path, variable } of flags) {
    // The engine reads Vault's and AWS's own variables itself, in the order that their users expect.
    if (!variable?.startsWith("TUFSEAL_") || DEFAULTS.includes(variable)) continue;
    if (env[variable]) assign(request, path, env[variable]);
  }
  for (const { flag, kind, path, schema } of flags) {
    const option = flag && command.options.find(({ long }) => long === flag);
    const given = option ? command.getOptionValue(option.attributeName()) : undefined;
    if (!flag || given === undefined) continue;
    const value = kind === "flag" ? given : parseValues(kind, flag, given);
    validate(schema, value, flag);
    assign(request, path, value);
  }
  return request;
}
