import { readdir } from "node:fs/promises";
import {
  describeResult,
  type Host,
  hasCode,
  messageOf,
  parkedConfigWarning,
  type Result,
  run,
  type Summary,
  summaryOf,
  TufsealError,
  versionIn,
} from "../core/index.ts";
import { factsOf } from "./facts.ts";
import { confinedTo } from "./links.ts";
import { type Operation, readOperation, readParams } from "./operation.ts";
import { guardPut, makesRelease } from "./put-guard.ts";
import { log, type Request, type Step, type Version } from "./script.ts";
import { verifyFetched } from "./verify.ts";
import { STILL_IN_HISTORY, stateVersion, watched } from "./versions.ts";

type Outcome = Result<Operation["name"]>;

export async function put(request: Request, folder: string): Promise<Step> {
  const params = readParams(request.params);
  if (request.source.watch === "tags") throw new TufsealError("usage", "a resource with `watch: tags` takes no put");
  // Its version would become the latest, in place of the placeholder.
  if (request.source.requirePin)
    throw new TufsealError("usage", "a resource with `require_pin` takes no put: use one with `watch: state`");
  if (params.verify) {
    const other = Object.keys(params).find((name) => name !== "verify");
    if (other) throw new TufsealError("usage", `params.${other} does not go with params.verify: remove it`);
    return verifyFetched(params.verify, request, folder);
  }
  const operation = await readOperation(params, request.source, folder);
  const beforeWrite = await guardPut(operation, request);
  const result = await perform(operation, {
    ...request.host,
    cwd: folder,
    beforeWrite,
    beforeRead: params.follow_links ? undefined : await confinedTo(folder),
  });
  log(describeResult(operation.name, result));
  if (operation.name === "revoke") log(`warning: ${STILL_IN_HISTORY}`);
  const summary = summaryOf(operation.name, result);
  if (operation.name === "apply" && summary.write?.outcome === "parked")
    log(`warning: ${parkedConfigWarning(result as Result<"apply">)}`);
  if (summary.problems.length > 0) throw new TufsealError("refused", summary.problems.join("\n"));
  const version = await versionAfter(operation, summary, request).catch((error) => {
    const done = summary.write?.dryRun ? "the dry run passed" : "the put is done";
    throw new TufsealError("refused", `${done}, but has no version to return: ${messageOf(error)}`);
  });
  return { version, facts: factsOf(operation.name, result) };
}

async function perform({ name, settings, input }: Operation, host: Partial<Host> & { cwd: string }): Promise<Outcome> {
  try {
    return await run(name, { ...settings, ...input }, host);
  } catch (error) {
    if (name !== "sign" || !hasCode(error, "not-found")) throw error;
    // Concourse mounts only the inputs that it finds at the start of a string in `params`.
    const inputs = (await readdir(host.cwd)).join(", ") || "none";
    throw new TufsealError(
      error.code,
      `${error.message}\nThis step's inputs: ${inputs}. Name others in its \`inputs\`.`,
    );
  }
}

/** The version that `check` reports for what was done. */
async function versionAfter(operation: Operation, summary: Summary, request: Request): Promise<Version> {
  const { source, host } = request;
  const { settings, role } = source;
  if (source.watch === "state") {
    return stateVersion(summary.state ?? (await run("state", settings, host)));
  }
  if (source.watch === "pending") {
    // A retried job finds its change published already.
    const roles = summary.targets?.map((target) => target.role) ?? role;
    const known = async () => {
      const { published, pending } = await run("pending", { ...settings, role: roles && [...new Set(roles)] }, host);
      // A dry run adds nothing, so it returns what the history ends in.
      return (summary.write?.dryRun && pending.at(-1)?.digest) || published.at(-1);
    };
    const digest = summary.digests.at(-1) ?? (await known());
    if (digest) return { digest };
    throw new Error("no change is pending, and source.watch is `pending`");
  }
  const own = makesRelease(operation) ? summary.release?.release : undefined;
  const from = own ? { since_release: own } : { latest: true };
  const { releases } = await run("releases", { ...watched(source), ...from }, host);
  const found = own ? await versionOfSigned(own, summary, releases, request) : releases.at(-1);
  if (found) return { release: found.release, digest: found.digest };
  throw new Error("no such release matches source.paths and source.role");
}

/** A history that lacks an old release would save it as the latest, and no check could move it down again. */
async function versionOfSigned(
  release: string,
  { write, state }: Summary,
  releases: Result<"releases">["releases"],
  { source: { semver, order, settings }, host }: Request,
) {
  const own = releases.findLast((one) => one.release === release);
  const latest = releases.at(-1);
  if (!latest || latest.release === release) return latest;
  const byVersion = order === "version" && !!(semver || versionIn(release) || versionIn(latest.release));
  // A repair or a late part leaves a release in its old place. One that another job has just overtaken is still new.
  const mayBeNew = own && write?.outcome !== "unchanged" && (own.signedAt ?? "") <= (latest.signedAt ?? "");
  if (!byVersion && mayBeNew && (await run("state", settings, host)).digest !== state?.digest) return own;
  const why = byVersion ? "is not the highest stable version" : "was published earlier";
  log(`warning: ${release} ${why}, so this put returns the latest release, ${latest.release}.`);
  return latest;
}
