import type { Artifact } from "../artifacts/artifact.ts";
import { imageArtifact } from "../artifacts/images/index.ts";
import { Registries } from "../artifacts/images/registry.ts";
import { quoteName } from "../artifacts/names.ts";
import { ArtifactUpload } from "../commit/artifact-upload.ts";
import { mapLimited } from "../concurrency.ts";
import { hasCode, TufsealError } from "../errors.ts";
import { objectionsTo } from "../gate/withdrawn.ts";
import type { JsonObject } from "../json.ts";
import type { TargetEntry } from "../metadata/documents.ts";
import { isStored, withTargetFields } from "../metadata/target-fields.ts";
import { publish } from "../publish/publish.ts";
import { route } from "../publish/route.ts";
import type { WriteResult } from "../results.ts";
import type { Edit } from "../roles/edits.ts";
import { rolesAt } from "../roles/planned-change.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import type { Session } from "../session.ts";
import { openPublisher } from "../state/job.ts";
import type { Step } from "../trust/lookup.ts";
import type { ImportedRole, Naming } from "./import-roles.ts";

/** A target to sign. Without an artifact, Notary's hash is signed and nothing is stored. */
export interface Arrival {
  role: string;
  name: string;
  entry: TargetEntry;
  artifact?: Artifact;
}

/** Fetches each tag's manifest by its signed digest, wherever the tag points by now. */
export async function withManifests(
  { settings, host }: Session,
  roles: ImportedRole[],
  { repository, prefix }: Naming,
  note: (text: string) => void,
): Promise<Arrival[]> {
  const registries = new Registries(settings, host);
  let unreachable: TufsealError | undefined;
  const targets = roles.flatMap(({ name: role, targets }) => targets.map((target) => ({ ...target, role })));
  return mapLimited(targets, settings.parallel ?? DEFAULT_PARALLEL, async ({ role, tag, name, entry }) => {
    try {
      if (unreachable) throw unreachable;
      const manifest = repository && (await registries.manifest({ repository, sha256: entry.hashes.sha256 }));
      if (manifest) {
        const artifact = imageArtifact({ name: { repository, tag }, manifest }, prefix);
        const custom = { ...(entry.custom as JsonObject), ...artifact.custom };
        return { role, name, entry: { ...entry, length: manifest.bytes.length, custom }, artifact };
      }
    } catch (error) {
      if (!(error instanceof TufsealError)) throw error;
      if (hasCode(error, "store")) unreachable = error;
      note(`${quoteName(tag)} is signed without its manifest: ${error.message}`);
    }
    return { role, name, entry: withTargetFields(entry, { stored: false }) };
  }).finally(() => registries.close());
}

/** Publishes them as one change, and in no release, so that no pipeline takes an old tag for a new one. */
export async function signArrivals(session: Session, arrivals: Arrival[], replace: boolean): Promise<WriteResult> {
  const publisher = await openPublisher(session);
  const stage = new ArtifactUpload(publisher);
  return publish(publisher, async ({ live, overlay }) => {
    const fresh: (Arrival & { step: Step })[] = [];
    for (const arrival of arrivals) {
      const { step, published } = await route(overlay, publisher.keyring, arrival.name, arrival.role);
      const objections = objectionsTo(await overlay.lookUp(arrival.name), arrival.name, arrival.entry);
      if (!published && !replace && objections.length > 0) {
        const message = `${quoteName(arrival.name)} was revoked here, and comes back only with --replace`;
        session.host.emit({ type: "warning", message });
        continue;
      }
      const [was, now] = [published?.entry.hashes.sha256, arrival.entry.hashes.sha256];
      if (published && was !== now && !replace) {
        const both = `it is signed as ${was} here, and as ${now} in the collection`;
        throw new TufsealError("conflict", `${quoteName(arrival.name)} has moved: ${both}. To move it, pass --replace`);
      }
      if (!published || was !== now || (arrival.artifact && !isStored(published.entry)))
        fresh.push({ ...arrival, step });
    }
    return {
      message: "Import from Notary",
      roles: rolesAt(fresh.map(({ step }) => step)),
      allow: { replace, restore: replace },
      async changes() {
        await stage.store(
          live,
          fresh.flatMap(({ artifact }) => artifact ?? []),
          new Set(),
        );
        return fresh.map(({ step, name, entry }): Edit => ({ kind: "put", role: step.role, name, entry }));
      },
    };
  });
}
