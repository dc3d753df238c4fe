// A version that a `put` returns enters the resource's history and is fetched at once. So a put that could return
// none, or one that `check` would not report, is refused before it writes.
import {
  type Request as EngineRequest,
  hasCode,
  type Intent,
  messageOf,
  pathMatcher,
  type Result,
  readRange,
  run,
  type Target,
  TufsealError,
} from "../core/index.ts";
import type { Operation } from "./operation.ts";
import { OWN_FOLDER } from "./release-files.ts";
import type { Request } from "./script.ts";
import type { Source } from "./source.ts";
import { watched } from "./versions.ts";

type Guard = (intent: Intent) => void;

const USE_STATE = "put it through a resource with `source.watch: state`";
const refused = (message: string) => new TufsealError("refused", `${message}. Nothing was published.`);

export async function guardPut(operation: Operation, request: Request): Promise<Guard> {
  const { source } = request;
  await requireReadable(request);
  if (source.watch === "state") return () => {};
  if (source.watch === "pending") return guardPending(operation, source);
  const isNaming = operation.name === "sign" || operation.name === "publish";
  const guards = [
    ...(isNaming ? [await guardNames(source)] : []),
    ...(makesRelease(operation) ? [] : [await guardLatest(operation, request)]),
  ];
  return (intent) => {
    if (intent.outcome === "parked") {
      throw refused(
        "this job lacks some of the keys, so the change would be pending (wait for approval), and give no release: " +
          "add the missing keys, or put it through a resource with `source.watch: pending`",
      );
    }
    for (const guard of guards) guard(intent);
  };
}

/** Such a put returns its own release. Every other returns the latest. */
export function makesRelease(operation: Operation): boolean {
  if (operation.name !== "sign" && operation.name !== "publish") return false;
  return !operation.input.dry_run && !("draft" in operation.input && operation.input.draft);
}

/** `check` and `get` have neither the put's params nor its inputs. */
async function requireReadable({ source, host }: Request): Promise<void> {
  try {
    await run("state", source.settings, host);
  } catch (error) {
    // Anything else is a state of the repository, such as a lost key, that this put may be there to mend.
    if (!hasCode(error, "usage", "not-found", "untrusted", "store")) return;
    throw new TufsealError(error.code, `cannot read the repository with \`source\` alone: ${error.message}`);
  }
}

function guardPending({ name }: Operation, source: Source): Guard {
  if (name === "refresh" || name === "gc" || name === "clone")
    throw refused(`${name} makes no pending change: ${USE_STATE}`);
  return (intent) => {
    if (name !== "approve" && intent.outcome === "published") {
      throw refused(
        `this change would be published at once, so \`source.watch: pending\` has no version for it: ${USE_STATE}`,
      );
    }
    for (const target of intent.targets) requireRole(target, source);
  };
}

async function guardNames(source: Source): Promise<Guard> {
  const inPaths = source.paths ? pathMatcher(source.paths) : () => true;
  const range = source.semver === undefined ? undefined : await readRange(source.semver);
  return ({ targets, release = "" }) => {
    if (range?.(release) === false)
      throw refused(`release ${release} is no version in source.semver, so check would not report it: ${USE_STATE}`);
    for (const target of targets) {
      requireRole(target, source);
      if (!inPaths(target.name)) {
        throw refused(
          `${target.name} is outside source.paths, so check would not report it: change source.paths or params.prefix`,
        );
      }
      if (target.name.split("/").includes(OWN_FOLDER)) {
        throw refused(`${target.name} could not be fetched, because a get writes ${OWN_FOLDER} itself: rename it`);
      }
    }
  };
}

function requireRole({ name, roles }: Intent["targets"][number], source: Source): void {
  if (!source.role || source.role.some((role) => role === "targets" || roles.includes(role))) return;
  throw refused(
    `${name} belongs to the role ${roles.at(-1)}, which is outside source.role, so check would not report it: change source.role or params.prefix`,
  );
}

/** A put that returns the latest release needs one to be left. */
async function guardLatest(operation: Operation, request: Request): Promise<Guard> {
  const { source } = request;
  // Paths that match nothing yet are no cause for a warning: a promotion is about to fill them.
  const quiet = { ...request, host: { ...request.host, emit: () => {} } };
  const asked = operation.name === "promote" ? quiet : request;
  const { releases } = await readWatched("releases", { ...watched(source), last: 2 }, asked);
  const noRelease = (when: string) => refused(`${when}, so this put has no version to return: ${USE_STATE}`);
  // A channel's first promotion makes its first release.
  if (releases.length === 0 && operation.name === "promote") return guardNames(source);
  if (releases.length === 0) throw noRelease("no release matches source.paths and source.role");
  if (operation.name !== "revoke" || operation.input.roll_back) return () => {};
  const { release } = operation.input;
  if (release && releases.some((one) => one.release !== release)) return () => {};
  const all = await readWatched("releases", { ...watched(source), order: "published" }, quiet);
  const whole = new Set(all.releases.map((one) => one.release));
  const { semver, order, ...scope } = watched(source);
  const { targets } = await readWatched("list", scope, request);
  return (intent) => {
    const revoked = new Set(intent.targets.map(({ name }) => name));
    // A release that loses one file is not whole, and so cannot be the latest.
    const broken = new Set(release ? [] : targets.flatMap(({ name, releases }) => (revoked.has(name) ? releases : [])));
    const stays = ({ name, releases }: Target) =>
      releases.length === 0
        ? !revoked.has(name) && !semver
        : releases.some((one) => whole.has(one) && !broken.has(one) && !(one === release && revoked.has(name)));
    if (!targets.some(stays)) throw noRelease("no release would be left");
  };
}

async function readWatched<N extends "list" | "releases">(
  name: N,
  request: EngineRequest<N>,
  { host }: Request,
): Promise<Result<N>> {
  // An expired repository must still be renewable. This listing only decides whether to go on; nothing is signed from it.
  const despiteExpiry = (error: unknown) => {
    if (!hasCode(error, "expired")) throw error;
    return run(name, { ...request, cache: "none" }, { ...host, now: () => new Date(0) });
  };
  try {
    return await run(name, request, host).catch(despiteExpiry);
  } catch (error) {
    throw refused(`the latest release cannot be read (${messageOf(error)}): ${USE_STATE}`);
  }
}
