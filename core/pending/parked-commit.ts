// A job that parks a config's change cannot record its commit, so the change carries it to the publisher.

import type { OnlineChange } from "../gate/change.ts";
import type { JsonObject } from "../json.ts";
import { EXTENSION, extensionOf } from "../metadata/extension.ts";
import { asObject, asText } from "../metadata/lenient.ts";
import type { Repository } from "../trust/repository.ts";
import type { Parked } from "./proposal.ts";

/** For the intent of a parked role: the commit, and the recorded one that it was found to descend from. */
export function parkedCommit(live: Repository | undefined, online: OnlineChange | undefined): JsonObject | undefined {
  const commit = online?.stamp?.config_commit;
  return live && commit ? { commit, after: extensionOf(live.timestamp.signed).config_commit } : undefined;
}

/** Only the holders of root and targets are heard, and only while no other commit has been recorded since. */
export function stampOf(live: Repository, proposals: readonly Parked[]): OnlineChange["stamp"] {
  for (const { documents } of proposals) {
    const top = documents.get("root") ?? documents.get("targets");
    const { commit, after } = asObject(asObject(asObject(top?.signed[EXTENSION]).intent).config);
    if (asText(commit) && after === extensionOf(live.timestamp.signed).config_commit)
      return { config_commit: asText(commit) };
  }
}
