import type { Command } from "commander";
import { describeResult, type Host, run, type StatusResult, summaryOf, TufsealError } from "../core/index.ts";
import type { CommandDefinition } from "./commands.ts";
import { ReportedProblems } from "./exit.ts";
import { inputFlags, settingFlags } from "./flags.ts";
import { addExamples } from "./help.ts";
import { addPlatformOptions, initPlatform, wantsPlatform } from "./init-platform.ts";
import { addSharedOptions, optionsOf, type Request, requestOf } from "./options.ts";
import type { Output } from "./output.ts";
import { withShortPaths } from "./short-paths.ts";
import { addReportOptions, StatusReports } from "./status-reports.ts";

/** Gives a command the arguments and flags of its operation's input, and makes it run that operation. */
export function defineOperation(command: Command, definition: CommandDefinition, host: Host, output: Output): void {
  const { operation } = definition;
  const inputs = inputFlags(operation);
  for (const [syntax, name] of definition.usage.matchAll(/[<[](\w+)\S*/g)) {
    command.argument(syntax, inputs.find((input) => input.name === name)?.description);
  }
  const positionals = command.registeredArguments.map((argument) => argument.name());
  const flags = inputs.filter(({ name }) => !positionals.includes(name));
  for (const option of flags.flatMap(optionsOf)) command.addOption(option);
  if (operation === "status") addReportOptions(command);
  if (operation === "init") addPlatformOptions(command);
  addExamples(command, definition.examples);
  addSharedOptions(command);

  command.action(async () => {
    const { json, out } = command.opts<{ json?: true; out?: string[] }>();
    if (out?.includes("-") && json) throw new TufsealError("usage", "--out - and --json both use stdout: drop one");
    const reports = operation === "status" ? new StatusReports(command, host) : undefined;
    const request = { ...requestOf(command, [...flags, ...settingFlags], host.env), ...argumentsOf(command) };
    if (operation === "init" && wantsPlatform(command)) return initPlatform(command, request, host, output);
    const typed = { ...requestOf(command, flags, {}), ...argumentsOf(command) };
    const inherited = Object.keys(request).filter((name) => !(name in typed));
    const result = await run(operation, request, { ...host, inherited }).catch(async (error: unknown) => {
      await reports?.writeFailure(request, output);
      throw error;
    });
    const { changes, problems } = summaryOf(operation, result);
    const shown = withShortPaths(output.reviewed && changes ? { ...result, changes: [] } : result, host.cwd);
    const report = reports?.write(result as StatusResult);
    output.result(result, () => report ?? describeResult(operation, shown));
    if (problems.length > 0) throw new ReportedProblems(problems);
  });
}

function argumentsOf(command: Command): Request {
  const request: Request = {};
  for (const [index, argument] of command.registeredArguments.entries()) {
    const value: string | string[] | undefined = command.processedArgs[index];
    if ([value].flat().includes("")) {
      throw new TufsealError(
        "usage",
        `an empty argument was given as <${argument.name()}>: is a shell variable unset?`,
      );
    }
    if (value?.length) request[argument.name()] = value;
  }
  return request;
}
