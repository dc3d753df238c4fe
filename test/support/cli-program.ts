import type { Command } from "commander";
import { COMMANDS } from "../../cli/commands.ts";
import { Output } from "../../cli/output.ts";
import { createProgram } from "../../cli/program.ts";

const everyWord = Object.values(COMMANDS).flatMap((group) => group.flatMap(({ usage }) => usage.split(" ")));
const host = { cwd: "/", env: {}, now: () => new Date(), emit() {} };

/** The command tree with every flag defined, to look at and not to run. */
export const program = createProgram(everyWord, host, new Output(process, {}));

function below(parent: Command, words: string[]): { name: string; command: Command }[] {
  return parent.commands.flatMap((command) => {
    const path = [...words, command.name()];
    return [{ name: path.join(" "), command }, ...below(command, path)];
  });
}

/** Every command, under its words, such as `key generate`. */
export const commands = below(program, []);

export const flagsOf = (command: Command) => command.options.map(({ long }) => long as string);
