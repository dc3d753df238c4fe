import { Argument, type Command } from "commander";
import { type Host, loadClient, TufsealError } from "../core/index.ts";
import { addExamples } from "./help.ts";

interface Options {
  metadataDir: string;
  metadataUrl?: string;
  targetName?: string[];
  targetBaseUrl?: string;
  targetDir?: string;
}

/** The command protocol of the TUF conformance suite. */
export function addClientCommand(program: Command, host: Host): void {
  const command = program
    .command("client")
    .description("Run as a client of the TUF conformance suite")
    .addArgument(new Argument("<verb>", "The step to run.").choices(["init", "refresh", "download"]))
    .argument("[root]", "For init: the root file to trust.")
    .requiredOption("--metadata-dir <folder>", "Where trusted metadata is kept.")
    .option("--metadata-url <url>", "For refresh and download: the metadata's URL.")
    .option("--target-name <name>", "For download: a target. Repeatable.", (name, all: string[] = []) => [...all, name])
    .option("--target-base-url <url>", "For download: the targets' URL.")
    .option("--target-dir <folder>", "For download: the folder to write to.")
    .action((verb: string, root: string | undefined, options: Options) => perform(verb, root, options, host));
  addExamples(command, [
    "--metadata-dir trusted init root.json",
    "--metadata-dir trusted --metadata-url https://updates.example.com/metadata refresh",
  ]);
}

async function perform(verb: string, root: string | undefined, options: Options, host: Host): Promise<void> {
  const needed = <T>(value: T | undefined, what: string): T => {
    if (value === undefined) throw new TufsealError("usage", `client ${verb} needs ${what}`);
    return value;
  };
  const { metadataDir } = options;
  const unused = Object.keys(options).find((name) => verb !== "download" && name.startsWith("target"));
  if (unused) {
    const flag = unused.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
    throw new TufsealError("usage", `--${flag} has no effect on client ${verb}. Leave it out`);
  }
  const { initClient, updateClient } = await loadClient();
  if (verb === "init") return initClient(metadataDir, needed(root, "a root file"), host);
  if (root !== undefined) throw new TufsealError("usage", `client ${verb} takes no argument: use --target-name`);
  const update = { metadataDir, metadataUrl: needed(options.metadataUrl, "--metadata-url") };
  if (verb === "refresh") return updateClient(update, host);
  const download = {
    names: needed(options.targetName, "--target-name"),
    targetsUrl: needed(options.targetBaseUrl, "--target-base-url"),
    folder: needed(options.targetDir, "--target-dir"),
  };
  return updateClient({ ...update, download }, host);
}
