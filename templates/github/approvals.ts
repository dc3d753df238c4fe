import type { Signers } from "../model/signers.ts";
import type { Site } from "../model/site.ts";
import type { Fields } from "../output/yaml.ts";
import { type ActionRequest, call, expression, job } from "./parts.ts";

interface Approving extends Signers {
  slug: string;
  role: string;
  /** The job that parks the change, and gives its digest as the output `pending`. */
  firstJob: string;
  environment: string;
  automatic?: boolean;
}

export const environmentAt = (first: string, index: number) => `${first}${index ? index + 1 : ""}`;

/** Each runs in an environment of its own, and signs only the change that this run parked. */
export function approvalJobs(
  site: Site,
  { approvals, slug, role, firstJob, environment, automatic }: Approving,
): Fields {
  const parked = `needs.${firstJob}.outputs.pending`;
  const jobs = approvals.map((identity, index) => {
    const soFar = approvals.slice(0, index + 1).map((_, earlier) => environmentAt(environment, earlier));
    const reviewed_in = automatic ? undefined : soFar;
    const request: ActionRequest = { command: "approve", role, expect: expression(parked), reviewed_in };
    const { step, permissions } = call(site, { name: "Approve", slug, access: "write", identity, request });
    const approval = {
      needs: [firstJob, ...approvals.slice(0, index).map((earlier) => earlier.job)],
      if: `${parked} != ''`,
      environment: soFar.at(-1),
      ...job(site, { ...permissions, actions: reviewed_in && "read" }, [step]),
    };
    return [identity.job, approval];
  });
  return Object.fromEntries(jobs);
}
