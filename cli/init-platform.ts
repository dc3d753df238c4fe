import { type Command, Option } from "commander";
import { describeResult, type Host, TufsealError } from "../core/index.ts";
import type { PlatformFlags, PlatformResult } from "../templates/index.ts";
import type { Request } from "./options.ts";
import type { Output } from "./output.ts";
import { withShortPaths } from "./short-paths.ts";

const GROUP = "To sign in CI:";

/** Each flag's syntax, its help, and the flags that it cannot go with. */
const FLAGS: [string, string, string[]?][] = [
  [
    "--github <owner/repo>",
    "Also write a project and its workflows, in a clone of this repository.",
    ["concourse", "vault"],
  ],
  ["--concourse [url]", "Also write a project and its pipelines, for the Concourse at this URL.", ["vault"]],
  ["--project <name>", "The project's name. Default: its repository's."],
  ["--build <command>", "The command that builds a release. Default: `npm pack`, if there is a package.json."],
  ["--build-image <ref>", "The container image that the build runs in. Concourse needs one."],
  ["--files <pattern>", "The files to sign. Repeatable."],
  ["--url <url>", "Where consumers read the store. Default: the Pages site, for a branch of the GitHub repository."],
  ["--private", "The git repositories are private."],
  [
    "--root-key-file <file>",
    "The root's private key, which is made if it is missing. Default: a file in `~/.tufseal`.",
  ],
  ["--workflow <file>", "GitHub: sign in this release workflow of yours.", ["concourse", "build", "buildImage"]],
  ["--action <uses>", "GitHub: your copy of tufseal. Default: `OWNER/tufseal@main`.", ["concourse"]],
  ["--tufseal-image <ref>", "Concourse: tufseal's image, as `NAME:TAG`.", ["github"]],
  ["--team <name>", "Concourse: the team. Default: `main`.", ["github"]],
  ["--source <url>", "Concourse: the git repository that is released. Default: this clone's `origin`.", ["github"]],
];

export function addPlatformOptions(command: Command): void {
  for (const [syntax, help, conflicts = []] of FLAGS) {
    const option = new Option(syntax, help).helpGroup(GROUP).conflicts(conflicts);
    if (option.required || option.optional) {
      option.argParser<string | string[]>((value, earlier) => {
        if (value === "") throw new TufsealError("usage", `${option.long} must not be empty`);
        if (option.long === "--files") return [...(earlier ?? []), value];
        if (earlier) throw new TufsealError("usage", `${option.long} is given twice, but takes one value`);
        return value;
      });
    }
    command.addOption(option);
  }
}

export function wantsPlatform(command: Command): boolean {
  const { github, concourse } = command.opts<PlatformFlags>();
  if (github || concourse) return true;
  const idle = command.options.find(
    (option) => option.helpGroupHeading === GROUP && command.getOptionValue(option.attributeName()) !== undefined,
  );
  if (idle) throw new TufsealError("usage", `${idle.long} has no effect without --github or --concourse`);
  return false;
}

export async function initPlatform(command: Command, request: Request, host: Host, output: Output): Promise<void> {
  if (request.config === false) throw new TufsealError("usage", "this writes a config, so leave out --no-config");
  const { startPlatform } = await import("../templates/index.ts");
  const result = await startPlatform(command.opts<PlatformFlags>(), request, host);
  output.result(result, () => describe(withShortPaths(result, host.cwd), result.rootKey));
}

function describe(result: PlatformResult, rootKey: string | undefined): string {
  if (result.outcome === "parked") return describeResult("init", result);
  const offline = `Move the root key ${rootKey} to offline storage. You need it to replace stolen keys, and to renew the root within five years.`;
  const steps = [...result.steps, ...(rootKey ? [offline] : [])];
  return [
    ...result.created.filter((name) => /\.ya?ml$/.test(name)).map((name) => `Wrote the config ${name}.`),
    `${result.outcome === "published" ? "Created" : "Found"} the repository ${result.store}.`,
    `Its root is root.json, which consumers need. Its SHA-256 is ${result.rootSha256}.`,
    `The config gives ${result.generated.length} generated files, which are up to date.`,
    "",
    "What is left:",
    ...steps.map((step, index) => `  ${index + 1}. ${step}`),
  ].join("\n");
}
