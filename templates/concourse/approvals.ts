import type { Signers } from "../model/signers.ts";
import type { Site } from "../model/site.ts";
import type { Fields } from "../output/yaml.ts";
import { requestParams, signingParams } from "./parts.ts";

/** Each signs only a change that the job before it parked. After a job in another pipeline, a person chooses the change. */
export function approvalJobs(
  site: Site,
  { approvals, role }: Signers & { role: string },
  firstJob: string | undefined,
  pending: string,
  automatic: boolean | undefined,
): Fields[] {
  const trigger = automatic ? { trigger: true, version: "every" } : {};
  return approvals.map((approval, index) => ({
    name: approval.job,
    serial: true,
    plan: [
      { get: pending, passed: index > 0 ? [approvals[index - 1]?.job] : firstJob && [firstJob], ...trigger },
      {
        put: pending,
        inputs: [pending],
        no_get: true,
        params: {
          ...requestParams({ command: "approve", role, expect_file: `${pending}/digest` }),
          ...signingParams(site, approval),
        },
      },
    ],
  }));
}
