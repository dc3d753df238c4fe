import { setOutput } from "@actions/core";
import {
  describeResult,
  type Host,
  interruptible,
  messageOf,
  parkedConfigWarning,
  type Result,
  run,
  summaryOf,
  unlessAborted,
} from "../core/index.ts";
import { withAssets } from "./assets/index.ts";
import { compareConfigs } from "./config-changes.ts";
import { identityToken, isOwnRepository } from "./identity.ts";
import type { Command } from "./inputs.ts";
import { emit, fail, forWorkflow, log, warn } from "./log.ts";
import { outputsOf } from "./outputs.ts";
import { needsPagesBuild, requestPagesBuild } from "./pages.ts";
import { COMMENT_LIMIT, commentPlan } from "./plan-comment.ts";
import { withPushedTag } from "./pushed-tag.ts";
import { readStep, type Step, withListHint } from "./read-inputs.ts";
import { requireAnyReview, requireReviews } from "./reviews.ts";
import { section, targetTable, writeSummary } from "./summary.ts";
import { sync } from "./sync.ts";

async function main(signal: AbortSignal): Promise<void> {
  const step = await readStep();
  let hasPublished = false;
  const result = await perform(step, {
    env: process.env,
    signal,
    emit,
    identityToken,
    gitToken: (remote) => (isOwnRepository(remote) ? step.token : undefined),
    published: () => {
      hasPublished = true;
    },
  }).catch(async (error) => {
    // A refresh renews what it can before it fails, and the site would expire without that.
    if (step.pages && hasPublished && !signal.aborted) await unlessAborted(requestPagesBuild(step.token), signal);
    throw withListHint(error, step);
  });
  const text = describe(step, result);
  log(text);
  const summary = summaryOf(step.command, result);
  for (const [name, value] of Object.entries(outputsOf(result, summary))) setOutput(name, value);
  await writeSummary(section(step.command, text) + targetTable(summary.targets ?? []));
  for (const problem of [...summary.problems, ...(summary.blockers ?? [])]) fail(problem);
  if (step.pages && needsPagesBuild(step.command, summary)) await unlessAborted(requestPagesBuild(step.token), signal);
}

async function perform(step: Step, host: Partial<Host>): Promise<Result<Command>> {
  const { settings, token } = step;
  switch (step.command) {
    case "sign":
      return withAssets(withPushedTag(step.input), token, host.signal, (input) => {
        const inherited = Object.keys(input).filter((name) => !(name in step.input));
        return run("sign", { ...settings, ...input }, { ...host, inherited });
      });
    case "sync":
      return sync(step, host);
    case "plan":
      return plan(step, host);
    // The workflow is the consent to these: its review, or its environment's reviewers.
    case "apply": {
      const result = await run("apply", { ...settings, ...step.input, yes: true }, host);
      if (result.outcome === "parked") warn(parkedConfigWarning(result));
      return result;
    }
    case "rotate":
      return run(step.command, { ...settings, ...step.input, yes: true }, host);
    case "approve": {
      const { reviewed_in, ...input } = step.input;
      if (reviewed_in) await unlessAborted(requireReviews(token, reviewed_in), host.signal);
      return run("approve", { ...settings, ...input, yes: true }, host);
    }
    case "promote":
    case "revoke":
    case "reject": {
      const { reviewed_in, ...input } = step.input;
      if (reviewed_in) await unlessAborted(requireAnyReview(token, reviewed_in), host.signal);
      return run(step.command, { ...settings, ...input, ...(step.command === "revoke" && { yes: true }) }, host);
    }
    default:
      return run(step.command, { ...settings, ...step.input }, host);
  }
}

function describe(step: Step, result: Result<Command>): string {
  const base = step.command === "plan" && step.input.base_config;
  const isSame = base && summaryOf<Command>(step.command, result).changes?.length === 0;
  return isSame ? `No changes: the roles are those of ${base}.` : describeResult(step.command, result);
}

async function plan(step: Step & { command: "plan" }, host: Partial<Host>) {
  const { settings, input, token } = step;
  const { comment = true, base_config, ...fields } = input;
  const config = settings.config || "tufseal.yml";
  const post = async (title: string, text: string, worthPosting: boolean) => {
    const markdown = section(title, text, COMMENT_LIMIT);
    host.signal?.throwIfAborted();
    if (comment) await unlessAborted(commentPlan(token, { config, markdown, worthPosting }), host.signal);
  };
  const planning = base_config
    ? compareConfigs(base_config, config, host)
    : run("plan", { ...settings, ...fields }, host);
  const result = await planning.catch(async (error) => {
    // An earlier plan must not stand for this commit. The cause stays in the log, where the runner masks secrets.
    await post("plan failed", "The latest commit has no plan. The job's log says why.", false);
    throw error;
  });
  await post("plan", describe(step, result), result.changes.length + result.blockers.length > 0);
  return result;
}

void interruptible(process, (signal) =>
  main(signal).catch((error) => {
    fail(error);
    return writeSummary(section("failed", forWorkflow(messageOf(error))));
  }),
);
