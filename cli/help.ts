import { type Command, type CommanderError, Help } from "commander";
import { TufsealError } from "../core/index.ts";
import { settingFlags } from "./flags.ts";
import { optionsOf } from "./options.ts";

export const OVERVIEW = `
Examples:
  $ tufseal init
  $ tufseal sign app.tgz --release v1.0.0
  $ tufseal verify app.tgz

A target is a signed file or image tag. A role is a set of keys and the names
that they may sign. The store is the folder, bucket or git branch that holds
the repository.

\`tufseal COMMAND --help\` shows a command's flags and examples.
\`tufseal help settings\` shows the flags that every command takes.
Exit codes: 0 done or waiting for signatures, 1 failed, 2 wrong usage.`;

function commandPath(command: Command): string {
  return command.parent ? `${commandPath(command.parent)} ${command.name()}` : command.name();
}

/** Each example is what follows the command's name. */
export function addExamples(command: Command, examples: string[]): Command {
  const lines = examples.map((example) => `  $ ${commandPath(command)} ${example}`.trimEnd());
  return command.addHelpText("after", `\n${lines.length > 1 ? "Examples" : "Example"}:\n${lines.join("\n")}`);
}

function settingsHelp(columns: number): string {
  const help = new Help();
  help.prepareContext({ helpWidth: columns });
  const options = settingFlags.flatMap(optionsOf).map(({ flags, description }) => [flags, description] as const);
  const secrets = settingFlags
    .filter(({ flag }) => !flag)
    .map(({ variable = "", path }) => [variable, `The setting \`${path.join(".")}\`.`] as const);
  const width = Math.max(...[...options, ...secrets].map(([term]) => term.length));
  const items = (rows: typeof options) => rows.map(([term, text]) => help.formatItem(term, width, text, help));
  return [
    "Settings, which override those in tufseal.yml:",
    ...items(options),
    "",
    "Secrets, which come from the environment only:",
    ...items(secrets),
    help.formatItem("TUFSEAL_PASSPHRASE", width, "The passphrase of key files.", help),
    "",
  ].join("\n");
}

function commandNamed(parent: Command, [word, ...rest]: string[]): Command {
  if (word === undefined) return parent;
  const command = parent.commands.find((one) => one.name() === word);
  if (!command) throw new TufsealError("usage", `unknown command '${word}': see \`${commandPath(parent)} --help\``);
  return commandNamed(command, rest);
}

/** Commander's own `help` knows neither the topic `settings` nor commands of two words. */
export function addHelpCommand(program: Command): void {
  const command = program.helpCommand(false).command("help").argument("[command...]");
  addExamples(command, ["sign", "settings"]).description("Show a command's help, or the settings");
  command.action((words: string[]) => {
    if (words.join(" ") !== "settings") return commandNamed(program, words).outputHelp();
    const { writeOut, getOutHelpWidth } = program.configureOutput();
    writeOut?.(settingsHelp(getOutHelpWidth?.() ?? 80));
  });
}

/** The variables for the secret that a flag such as `--vault-token` or `--password` was meant to give. */
function variablesInsteadOf(option: string): string[] {
  const plain = (name: string) => name.replace(/[-_]+/g, "-").replace("-auth", "");
  const secrets = settingFlags.filter(({ flag, path }) => !flag && plain(`-${path.join("-")}`).endsWith(plain(option)));
  return secrets.flatMap(({ variable }) => variable ?? []);
}

/** Commander's complaint as a usage error that says where to look. */
export function usageError(command: Command, error: CommanderError): TufsealError {
  // What follows "=" may be a secret.
  const message = error.message.replace(/^error: /, "").replace(/^(unknown option '[^=]*)=.*'/s, "$1'");
  const option = /^unknown option '(.*)'/.exec(message)?.[1];
  const variables = option ? variablesInsteadOf(option).join(" or ") : "";
  if (variables) {
    return new TufsealError("usage", `${option} is not a flag, since a command line is not secret: set ${variables}`);
  }
  const order = option && command.commands.length > 0 ? "Flags go after the command. " : "";
  return new TufsealError("usage", `${message}\n${order}See \`${commandPath(command)} --help\`.`);
}
