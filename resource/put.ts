import { readdir } from "node:fs/promises";
import {
  describeResult,
  formatBytes,
  type Host,
  hasCode,
  imageReference,
  messageOf,
  parkedConfigWarning,
  type Result,
  roleVersions,
  run,
  TufsealError,
} from "../core/index.ts";
import { confinedTo } from "./links.ts";
import { type Operation, readOperation, readParams } from "./operation.ts";
import { guardPut, makesRelease } from "./put-guard.ts";
import { log, type Request, type Step, type Version } from "./script.ts";
import type { Source } from "./source.ts";
import { verifyFetched } from "./verify.ts";
import { STILL_IN_HISTORY, stateVersion, watched } from "./versions.ts";

type Outcome = Result<Operation["name"]>;

export async function put(request: Request, folder: string): Promise<Step> {
  const params = readParams(request.params);
  if (request.source.watch === "tags") throw new TufsealError("usage", "a resource with `watch: tags` takes no put");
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
  if (operation.name === "apply" && "changes" in result && result.outcome === "parked")
    log(`warning: ${parkedConfigWarning(result)}`);
  if ("problems" in result && result.problems?.length) throw new TufsealError("refused", result.problems.join("\n"));
  const version = await versionAfter(operation, result, request).catch((error) => {
    const done = "dryRun" in result && result.dryRun ? "the dry run passed" : "the put is done";
    throw new TufsealError("refused", `${done}, but has no version to return: ${messageOf(error)}`);
  });
  return { version, facts: factsOf(result) };
}

async function perform({ name, settings, input }: Operation, host: Partial<Host> & { cwd: string }): Promise<Outcome> {
  try {
    return await run(name, { ...settings, ...input }, host);
  } catch (error) {
    if (!hasCode(error, "not-found")) throw error;
    // Concourse mounts only the inputs that it finds at the start of a string in `params`.
    const inputs = (await readdir(host.cwd)).join(", ") || "none";
    throw new TufsealError(
      error.code,
      `${error.message}\nThis step's inputs: ${inputs}. Name others in its \`inputs\`.`,
    );
  }
}

/** The version that `check` reports for what was done. */
async function versionAfter(operation: Operation, result: Outcome, request: Request): Promise<Version> {
  const { source, host } = request;
  const { settings, role } = source;
  if (source.watch === "state") {
    return stateVersion(("state" in result && result.state) || (await run("state", settings, host)));
  }
  if (source.watch === "pending") {
    // A retried job finds its change published already.
    const roles = "targets" in result ? result.targets.map((target) => target.role) : role;
    const known = async () => {
      const { published, pending } = await run("pending", { ...settings, role: roles && [...new Set(roles)] }, host);
      // A dry run adds nothing, so it returns what the history ends in.
      return ("dryRun" in result && result.dryRun && pending.at(-1)?.digest) || published.at(-1);
    };
    const digest = digestsOf(result).at(-1) ?? (await known());
    if (digest) return { digest };
    throw new Error("no change waits, and source.watch is `pending`");
  }
  const own = makesRelease(operation) && "release" in result ? result : undefined;
  const from = own ? { since_release: own.release } : { latest: true };
  const { releases } = await run("releases", { ...watched(source), ...from }, host);
  const found = own ? versionOfSigned(own, releases, source) : releases.at(-1);
  if (found) return { release: found.release, digest: found.digest };
  throw new Error("no such release matches source.paths and source.role");
}

/** A history that lacks an old release would save it as the latest, and no check could move it down again. */
function versionOfSigned(
  { release, outcome }: Result<"sign">,
  releases: Result<"releases">["releases"],
  { semver }: Source,
) {
  const own = releases.findLast((one) => one.release === release);
  const latest = releases.at(-1);
  if (!own || own === latest || (outcome !== "unchanged" && !semver)) return own;
  const why = semver ? "is not the highest version" : "was published earlier";
  log(`warning: ${release} ${why}, so this put returns the latest release, ${latest?.release}.`);
  return latest;
}

function digestsOf(result: Outcome): string[] {
  if ("rejected" in result) return result.rejected;
  if ("digests" in result) return result.digests;
  return "pending" in result ? result.pending.map((one) => one.digest) : [];
}

function factsOf(result: Outcome): Step["facts"] {
  if ("rejected" in result) return { rejected: result.rejected.join("\n") };
  if ("sent" in result) return { sent: String(result.sent), size: formatBytes(result.bytes) };
  if ("bytes" in result) return { removed: String(result.removed.length), size: formatBytes(result.bytes) };
  return {
    outcome: result.outcome,
    ...("release" in result && {
      release: result.release,
      files: String(result.targets.length),
      size: formatBytes(result.targets.reduce((sum, target) => sum + target.length, 0)),
      image: result.targets.flatMap((target) => imageReference(target) ?? []).join("\n"),
    }),
    ...("draft" in result && { draft: "true" }),
    ...("retired" in result && { retired: result.retired?.join(", ") }),
    ...("to" in result && { to: result.to }),
    ...("revoked" in result && { revoked: String(result.revoked.length) }),
    published: roleVersions(result.roles),
    waiting: result.pending.map(({ role, reason }) => `${role}: ${reason}`).join("\n"),
  };
}
