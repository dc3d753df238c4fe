import { messageOf } from "../errors.ts";
import { type Held, promotionOf } from "../metadata/target-fields.ts";
import { channelsOf, heldBy } from "../releases/channels.ts";
import { type Keeping, type Pruning, pruningOf } from "../releases/keep.ts";
import type { Basis } from "../roles/planned-change.ts";
import { isRoleFault } from "../state/role-overlay.ts";

/** What `keep` takes away. If it cannot tell what the channels need, that is nothing, and `warn` says why. */
export function planPruning(basis: Basis, keeping: Keeping, warn: (message: string) => void): Promise<Pruning> {
  return pruningOf(basis.overlay.passingOver(), basis.live.snapshot.signed, keeping, () =>
    neededByChannels(basis).catch((error: unknown) => {
      if (!isRoleFault(error)) throw error;
      warn(`keep prunes nothing while it cannot tell what every channel holds: ${messageOf(error)}`);
      return undefined;
    }),
  );
}

/** What channels hold, held before, or wait to be given. Pending changes only ever spare a release, so they need no verifying. */
async function neededByChannels({ live, overlay }: Basis): Promise<Held[]> {
  const { readRelatedQueues } = await import("../pending/read.ts");
  const [channels, queues] = await Promise.all([channelsOf(overlay), readRelatedQueues(live)]);
  const waiting = queues
    .flatMap(({ entries }) => entries.flatMap((one) => ("documents" in one ? [...one.documents.values()] : [])))
    .flatMap(({ signed }) => (signed._type === "targets" ? Object.entries(signed.targets) : []))
    .flatMap(([name, entry]) => (promotionOf(entry) ? heldBy({ name, entry }) : []));
  return [...channels.flatMap(({ held, previous }) => (previous ? [held, previous] : held)), ...waiting];
}
