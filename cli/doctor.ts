import type { Command } from "commander";
import { type Check, type Host, loadDoctor } from "../core/index.ts";
import { ReportedProblems } from "./exit.ts";
import { settingFlags } from "./flags.ts";
import { addExamples } from "./help.ts";
import { addSharedOptions, requestOf } from "./options.ts";
import type { Output } from "./output.ts";

const LABELS = { passed: "ok", failed: "FAILED", "not-checked": "not checked" };

const nameOf = ({ check, subject }: Check) => [check.replace("-", " "), subject].filter(Boolean).join(" ");

function describeChecks(checks: Check[]): string {
  const lines = checks.map((one) => {
    return `${LABELS[one.state].padEnd(12)} ${nameOf(one)}: ${one.message.replaceAll("\n", "\n".padEnd(16))}`;
  });
  const count = (state: Check["state"]) => checks.filter((one) => one.state === state).length;
  const total = `${count("passed")} passed, ${count("failed")} failed, ${count("not-checked")} not checked.`;
  return [...lines, total].join("\n");
}

export function addDoctorCommand(program: Command, host: Host, output: Output): void {
  const command = program
    .command("doctor")
    .description("Check the store, the keys, Vault and the generated files, and change nothing")
    .option("--out <dir>", "The folder of the generated files, if `generate` was given one.");
  addExamples(command, ["", "--json"]);
  addSharedOptions(command);

  command.action(async ({ config, out }: { config?: string; out?: string }) => {
    const [{ doctor }, { expectedInVault, generate }] = await Promise.all([
      loadDoctor(),
      import("../templates/index.ts"),
    ]);
    const checkFiles = async () => (await generate({ config, out, check: true }, host)).out;
    const result = await doctor(requestOf(command, settingFlags, host.env), { checkFiles, expectedInVault }, host);
    // A message may quote a server.
    const checks = result.checks.map((one) => ({ ...one, message: output.redact(one.message) }));
    output.result({ checks }, () => describeChecks(checks));
    const failures = checks.filter(({ state }) => state === "failed").map(nameOf);
    if (failures.length > 0) throw new ReportedProblems([`these checks failed: ${failures.join(", ")}`]);
  });
}
