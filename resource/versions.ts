import * as z from "zod/mini";
import { hasCode, inputSchemas, run, type State, validate } from "../core/index.ts";
import { log, type Request, type Version } from "./script.ts";
import type { Source } from "./source.ts";
import { tagVersions } from "./tags.ts";

/** A version's fields under each `watch`. */
export const versionSchemas = {
  releases: z.strictObject({ release: z.string(), digest: z.optional(z.string()) }),
  pending: z.strictObject({ digest: z.string() }),
  state: z.strictObject({ version: z.string(), digest: z.string() }),
};

export const stateVersion = ({ version, digest }: State): Version => ({ version: String(version), digest });

export const STILL_IN_HISTORY =
  "Concourse keeps a withdrawn release in its history, and workers keep it in their caches: " +
  "put `verify` before each step that uses it, or disable it with `fly disable-resource-version`";

/** A new history starts with this many, so that `version: every`, pins and re-runs find their place in it. */
const FIRST_VERSIONS = 100;

/** With `require_pin`, this is always the latest version, so a job that is started without a pin takes nothing. */
const UNPINNED = { pin: "none" };

export const isUnpinned = (version: unknown) => z.safeParse(z.strictObject({ pin: z.string() }), version).success;

/** Oldest first, from the given version on. */
export async function listVersions(request: Request): Promise<Version[]> {
  const { source, version } = request;
  if (!source.requirePin) return storedVersions(request);
  // Whatever `fly check-resource --from` names can be pinned, even a draft, or a release in an expired role.
  const named = version === undefined || isUnpinned(version) ? undefined : version;
  const schema = source.watch === "pending" ? versionSchemas.pending : versionSchemas.releases;
  const versions = named
    ? [validate(schema, named, "version") as Version]
    : await storedVersions({ ...request, version: undefined });
  return [...versions, UNPINNED];
}

async function storedVersions(request: Request): Promise<Version[]> {
  try {
    return await { releases, pending, state, tags: tagVersions }[request.source.watch](request);
  } catch (error) {
    // A repository that has given a version before and is gone now is a failure.
    if (request.version !== undefined || !hasCode(error, "not-found")) throw error;
    log(`warning: ${error.message}`);
    return [];
  }
}

/** The request for the releases that a source watches. */
export function watched({ settings, paths, role, semver, order }: Source) {
  return { ...settings, paths, role, semver, order };
}

async function releases({ source, version, host }: Request): Promise<Version[]> {
  const known = z.safeParse(versionSchemas.releases, version).data;
  // What is no digest is a version that no release has.
  const since = known?.digest && (z.safeParse(inputSchemas.releases.shape.since, known.digest).data ?? "0".repeat(64));
  const from = known ? { since: since || undefined, since_release: known.release } : { last: FIRST_VERSIONS };
  const result = await run("releases", { ...watched(source), ...from }, host);
  if (known && !result.releases.some(({ release }) => release === known.release)) {
    log(`warning: ${known.release} is no longer published. ${STILL_IN_HISTORY}`);
  }
  return result.releases.map(({ release, digest }) => ({ release, digest }));
}

async function pending({ source, version, host }: Request): Promise<Version[]> {
  const result = await run("pending", { ...source.settings, role: source.role }, host);
  // A change that has gone stale can still be rejected.
  if (source.requirePin) return result.pending.map(({ digest }) => ({ digest }));
  const open = result.pending.filter(({ state }) => state === "waiting" || state === "ready");
  const digest = z.safeParse(versionSchemas.pending, version).data?.digest;
  const known = open.find((change) => change.digest === digest);
  // Changes to different roles have no order, so all that the known one does not build on count as newer.
  const newer = open.filter((change) => change !== known && !known?.buildsOn.includes(change.digest));
  // A history that a put has started lacks the changes before its own.
  const digests = [...open.filter((change) => !newer.includes(change)), ...newer].map((change) => change.digest);
  // A put that is run again returns its published change, which a history that lacks it would save above these.
  const past = digests.length > 0 && (known || !digest) ? result.published.slice(-FIRST_VERSIONS) : [];
  return [...past, ...digests].map((one) => ({ digest: one }));
}

async function state({ source, host }: Request): Promise<Version[]> {
  return [stateVersion(await run("state", source.settings, host))];
}
