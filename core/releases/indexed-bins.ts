import { binsIn, type IndexRecord, releaseIndexOf } from "../metadata/release-index.ts";
import type { BinChoice } from "../trust/listing.ts";
import type { RoleGraph } from "../trust/repository.ts";

export const NO_BINS: BinChoice = () => [];

/** The bins that the role's index does not describe as they are now, and those of the records that are wanted. */
export function binsWith(graph: RoleGraph, isWanted: (record: IndexRecord, release: string) => boolean): BinChoice {
  return (owner) => {
    const { versions, records } = releaseIndexOf(owner);
    const wanted = new Set<number>();
    for (const [release, record] of records)
      if (isWanted(record, release)) for (const bin of record.bins) wanted.add(bin);
    return binsIn(owner).filter(
      ({ role }, at) => wanted.has(at) || !versions[at] || versions[at] !== graph.versionOf(role),
    );
  };
}
