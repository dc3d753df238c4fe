import type { Project } from "../model/project.ts";
import type { Signers } from "../model/signers.ts";
import type { Site } from "../model/site.ts";
import type { Fields } from "../output/yaml.ts";
import { type ActionRequest, call, expression, job } from "./parts.ts";

interface Approving extends Pick<Signers, "approvals"> {
  slug: string;
  role: string | undefined;
  /** The job that parks the change, and gives its digest as the output `pending`. Default: the input `change` has it. */
  firstJob?: string;
  environment: string;
  automatic?: boolean;
  /** The first job may park its change and still fail, as a revocation does that leaves a channel's copies. */
  despiteFailure?: boolean;
}

export const environmentOf = ({ github }: Project) => github.environment ?? "tufseal-approval";

export const environmentAt = (first: string, index: number) => `${first}${index ? index + 1 : ""}`;

/** Each runs in an environment of its own, and signs only the change that this run parked. */
export function approvalJobs(
  site: Site,
  { approvals, slug, role, firstJob, environment, automatic, despiteFailure }: Approving,
): Fields {
  const parked = firstJob ? `needs.${firstJob}.outputs.pending` : "inputs.change";
  // The Action takes `any` for every change, with or without spaces, and a reviewer approves one.
  const expect = `${firstJob ? "" : "sha256:"}${expression(parked)}`;
  const isOne = `${parked} != ''`;
  const jobs = approvals.map((identity, index) => {
    const soFar = approvals.slice(0, index + 1).map((_, earlier) => environmentAt(environment, earlier));
    const reviewed_in = automatic ? undefined : soFar;
    const request: ActionRequest = { command: "approve", role, expect, reviewed_in };
    const { step, permissions } = call(site, { name: "Approve", slug, access: "write", identity, request });
    const earlier = approvals.slice(0, index).map((one) => one.job);
    const goesOn = ["!cancelled()", ...earlier.map((name) => `needs.${name}.result == 'success'`)];
    const needs = [...(firstJob ? [firstJob] : []), ...earlier];
    const approval = {
      needs: needs.length > 0 ? needs : undefined,
      if: despiteFailure ? expression([...goesOn, isOne].join(" && ")) : isOne,
      environment: soFar.at(-1),
      ...job(site, { ...permissions, actions: reviewed_in && "read" }, [step]),
    };
    return [identity.job, approval];
  });
  return Object.fromEntries(jobs);
}
