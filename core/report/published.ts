import type { Publication } from "../host.ts";

const CHANGES_NAMED = 5;

/** For a job that ends badly after its commit. */
export function alreadyPublished(publications: readonly Publication[]): string {
  const named = publications.slice(-CHANGES_NAMED).map(({ change, state }) => `"${change}" (version ${state.version})`);
  const earlier = publications.length > CHANGES_NAMED ? `${publications.length - CHANGES_NAMED} changes and then ` : "";
  return `Before that, the job published ${earlier}${named.join(", ")}. That is live, and need not be done again.`;
}
