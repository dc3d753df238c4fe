import { setOutput } from "@actions/core";
import { describeResult, type Host, messageOf, type Result, run, withFieldNames } from "../core/index.ts";
import { withAssets } from "./assets.ts";
import { identityToken, isOwnRepository } from "./identity.ts";
import type { Command } from "./inputs.ts";
import { emit, fail, log } from "./log.ts";
import { outputsOf, targetsOf } from "./outputs.ts";
import { COMMENT_LIMIT, commentPlan } from "./plan-comment.ts";
import { readStep, type Step, withListHint } from "./read-inputs.ts";
import { section, targetTable, writeSummary } from "./summary.ts";

async function main(): Promise<void> {
  const step = await readStep();
  const result = await perform(step, {
    env: process.env,
    emit,
    identityToken,
    gitToken: (remote) => (isOwnRepository(remote) ? step.token : undefined),
  }).catch((error) => {
    throw withListHint(error, step);
  });
  const text = describeResult(step.command, result);
  log(text);
  for (const [name, value] of Object.entries(outputsOf(result))) setOutput(name, value);
  await writeSummary(section(step.command, text) + targetTable(targetsOf(result)));
  const problems = "problems" in result ? result.problems : "blockers" in result ? result.blockers : [];
  for (const problem of problems) fail(problem);
}

function perform(step: Step, host: Partial<Host>): Promise<Result<Command>> {
  const { settings, token } = step;
  switch (step.command) {
    case "sign":
      return withAssets(step.input, token, (input) => run("sign", { ...settings, ...input }, host));
    case "plan":
      return plan(step, host);
    case "apply":
    case "approve":
      // The workflow is the consent: its review, or its environment's reviewers.
      return run(step.command, { ...settings, ...step.input, yes: true }, host);
    default:
      return run(step.command, { ...settings, ...step.input }, host);
  }
}

async function plan({ settings, input, token }: Step & { command: "plan" }, host: Partial<Host>) {
  const { comment = true, ...fields } = input;
  const post = async (title: string, text: string, worthPosting: boolean) => {
    const markdown = section(title, text, COMMENT_LIMIT);
    if (comment) await commentPlan(token, { config: settings.config || "tufseal.yml", markdown, worthPosting });
  };
  const result = await run("plan", { ...settings, ...fields }, host).catch(async (error) => {
    // An earlier plan must not stand for this commit. The cause stays in the log, where the runner masks secrets.
    await post("plan failed", "The latest commit has no plan. The job's log says why.", false);
    throw error;
  });
  await post("plan", describeResult("plan", result), result.changes.length + result.blockers.length > 0);
  return result;
}

main().catch((error) => {
  fail(error);
  return writeSummary(section("failed", withFieldNames(messageOf(error))));
});
