import { Command } from "commander";
import type { Host } from "../core/index.ts";
import manifest from "../package.json" with { type: "json" };
import { addClientCommand } from "./client.ts";
import { COMMANDS, FAMILIES } from "./commands.ts";
import { addCompletionCommand } from "./completion.ts";
import { addDoctorCommand } from "./doctor.ts";
import { addGenerateCommand } from "./generate.ts";
import { addExamples, addHelpCommand, OVERVIEW, usageError } from "./help.ts";
import { defineOperation } from "./operation.ts";
import { refuseFlagsAsValues } from "./options.ts";
import type { Output } from "./output.ts";

/** The command that a usage's words name, below its family's command if it has two. */
function addCommand(program: Command, [first = "", second]: string[], example: string): Command {
  if (second === undefined) return program.command(first);
  const known = program.commands.find((command) => command.name() === first);
  const family = known ?? addExamples(program.command(first), [`${second} ${example}`]).helpCommand(false);
  return family.description(FAMILIES[first] ?? "").command(second);
}

/** Help and the version end in a `CommanderError`; every mistake ends in a usage error. */
function throwInsteadOfExit(command: Command): void {
  command.exitOverride((error) => {
    throw error.exitCode === 0 || error.code === "commander.help" ? error : usageError(command, error);
  });
  command.commands.forEach(throwInsteadOfExit);
}

/** Only a command that `args` names gets its flags, since defining them all would slow every start. */
export function createProgram(args: readonly string[], host: Host, output: Output): Command {
  const program = new Command("tufseal")
    .description(manifest.description)
    .usage("<command> [options]")
    .version(manifest.version, "-V, --version", "Show the version.")
    .helpOption("-h, --help", "Show this help.")
    .enablePositionalOptions()
    .hook("preAction", (_, command) => refuseFlagsAsValues(command, args))
    .configureOutput({ outputError: () => {} })
    .configureHelp({ subcommandTerm: (command) => command.name(), minWidthToWrap: 30 })
    .addHelpText("after", OVERVIEW);

  for (const [heading, definitions] of Object.entries(COMMANDS)) {
    program.commandsGroup(`${heading}:`);
    for (const definition of definitions) {
      const words = definition.usage.split(" ").filter((word) => /^\w/.test(word));
      const command = addCommand(program, words, definition.examples[0] ?? "").description(definition.summary);
      if (args.includes(command.name())) defineOperation(command, definition, host, output);
    }
  }
  addGenerateCommand(program, host, output);
  addDoctorCommand(program, host, output);
  addClientCommand(program, host);
  const everyWord = Object.values(COMMANDS).flatMap((group) => group.flatMap(({ usage }) => usage.split(" ")));
  addCompletionCommand(program, () => createProgram(everyWord, host, output));
  addHelpCommand(program);
  throwInsteadOfExit(program);
  return program;
}
