import type { Step } from "../trust/lookup.ts";
import type { Edit } from "./changes.ts";
import { dutyOf } from "./requirements.ts";
import type { View } from "./view.ts";

/** An edit for each role that the steps end in, to be signed for every delegation among them. */
export function editsAt(view: View, steps: readonly Step[]): Promise<Edit[]> {
  const byRole = new Map<string, [Step, ...Step[]]>();
  for (const step of steps) {
    const known = byRole.get(step.role);
    if (!known) byRole.set(step.role, [step]);
    else if (!known.some(({ edge }) => edge.authority === step.edge.authority)) known.push(step);
  }
  return Promise.all([...byRole].map(async ([role, ways]) => ({ ...dutyOf(ways), previous: await view.latest(role) })));
}
