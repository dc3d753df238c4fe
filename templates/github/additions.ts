import { type CheckAdditions, WHY } from "../additions.ts";
import { type Fields, isFields } from "../output/yaml.ts";

/** Vault cannot tell one job of a workflow from another, so any job that can get a token can sign. */
export const checkAdditions: CheckAdditions = ({ refuse }, { template, generated, merged }) => {
  if (!template) return;
  const getsToken = (holder: unknown) => {
    const permissions = (isFields(holder) && holder.permissions) || merged.permissions;
    return permissions === "write-all" || (isFields(permissions) && permissions["id-token"] === "write");
  };
  const before = generated.jobs as Record<string, Fields | undefined>;
  for (const [name, job] of Object.entries(isFields(merged.jobs) ? merged.jobs : {})) {
    const hadToken = (before[name]?.permissions as Fields | undefined)?.["id-token"];
    // With a cloud role, `verify` needs a token to read the store, and it is no place for a user's step then.
    const mayHold = hadToken && (name !== "verify" || JSON.stringify(job) === JSON.stringify(before[name]));
    if (!job || mayHold || !getsToken(job)) continue;
    refuse(["github", "template"], `gives the job ${JSON.stringify(name)} an identity token, ${WHY}`);
  }
};
