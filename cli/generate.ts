import { type Command, Option } from "commander";
import { type Host, TufsealError } from "../core/index.ts";
import type { GenerateOptions, GenerateResult } from "../templates/index.ts";
import { settingFlags } from "./flags.ts";
import { addExamples } from "./help.ts";
import { optionsOf } from "./options.ts";
import type { Output } from "./output.ts";

function describeGenerated({ out, files, written, removed }: GenerateResult): string {
  const lines = [...written.map((file) => `Wrote ${file}`), ...removed.map((file) => `Removed ${file}`)];
  return [...lines, `${files.length} generated files are up to date in ${out}.`].join("\n");
}

export function addGenerateCommand(program: Command, host: Host, output: Output): void {
  const command = program
    .command("generate")
    .description("Write pipelines, workflows and Vault policies from the config")
    .option("--out <dir>", "The folder to write to. Default: `pipelines` beside the config.")
    .option("--check", "Write nothing, and fail if the files differ from what would be written.")
    .addOption(
      new Option("--schema", "Print the config's JSON Schema, for editors.").conflicts(["out", "check", "config"]),
    )
    .addOption(new Option("--config <file>", "The config. Default: `tufseal.yml`.").helpGroup("Settings:"))
    .addOption(new Option("--json", "Print the result as JSON.").helpGroup("Settings:"));
  addExamples(command, ["", "--check", "--schema > tufseal.schema.json"]);

  // Known, so that the error can say where a setting belongs.
  const unused = settingFlags.flatMap(optionsOf);
  for (const option of unused) command.addOption(option.helpGroup("Settings:").hideHelp());

  command.action(async ({ config, out, check, schema }: GenerateOptions & { schema?: true }) => {
    if (out === "-") throw new TufsealError("usage", "generate writes several files, so --out must be a folder, not -");
    const given = unused.find((option) => command.getOptionValue(option.attributeName()) !== undefined);
    if (given)
      throw new TufsealError(
        "usage",
        `${given.long} has no effect, since generate reads only the config: set it there`,
      );
    const { configJsonSchema, generate } = await import("../templates/index.ts");
    if (schema) {
      const value = await configJsonSchema();
      return output.result(value, () => JSON.stringify(value, null, 2));
    }
    const result = await generate({ config, out, check }, host);
    output.result(result, () => describeGenerated(result));
  });
}
