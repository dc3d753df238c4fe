import { relative } from "node:path";
import { describeProposal, formatBytes, type Input, run, TufsealError, validate } from "../core/index.ts";
import { getParamsSchema } from "./params.ts";
import { releaseFiles, writeBeside } from "./release-files.ts";
import { log, type Request, type Step, type Version } from "./script.ts";
import { reportTags } from "./tags.ts";
import { isUnpinned, versionSchemas } from "./versions.ts";

export function fetchVersion(request: Request, folder: string): Promise<Step> {
  const { name_only, ...params } = validate(getParamsSchema, request.params, "params");
  const { watch } = request.source;
  const forFiles = (["globs", "platform", "unpack", "wait"] as const).find((name) => params[name]);
  const unused = forFiles ?? (watch !== "releases" && name_only && "name_only");
  if (unused && (watch !== "releases" || name_only)) {
    const why = watch === "releases" ? "params.name_only" : `\`watch: ${watch}\``;
    throw new TufsealError("usage", `params.${unused} has no effect with ${why}, which gets no release. Leave it out`);
  }
  if (isUnpinned(request.version)) {
    const what = watch === "pending" ? "pending change" : "release";
    throw new TufsealError(
      "refused",
      `this job acts on a pinned ${what}: check the resource, pin the ${what}, start the job again, and unpin it`,
    );
  }
  if (name_only) return recordName(request, folder);
  if (watch === "pending") return fetchChange(request, folder);
  if (watch === "state") return recordState(request, folder);
  if (watch === "tags") return reportTags(request);
  return fetchRelease(request, params, folder);
}

async function fetchRelease({ source, version, host }: Request, params: Input<"get">, out: string): Promise<Step> {
  const asked = validate(versionSchemas.releases, version, "version");
  const { settings, paths, role } = source;
  const how = { out, strip_prefix: true, skip_unstored: true, built_from: source.built_from };
  const result = await run(
    "get",
    { ...settings, paths, role, ...asked, ...params, ...how },
    { ...host, inherited: Object.keys(how) },
  );
  const { release, digest } = result.release as NonNullable<typeof result.release>;
  const downloaded = result.files.filter((file) => file.path !== undefined);
  await writeBeside(
    out,
    { release, digest, ...(await releaseFiles(result.files)) },
    downloaded.flatMap(({ name, unpacked }) => unpacked?.map((path) => relative(out, path)) ?? name),
  );
  const size = formatBytes(result.files.reduce((sum, file) => sum + file.target.length, 0));
  log(`Verified ${release}: downloaded ${downloaded.length} of ${result.files.length} files.`);
  if (downloaded.length < result.files.length && !params.skip_download) {
    log("warning: the others were signed with `upload: false`. Set source.targets_url to fetch them too.");
  }
  const roles = [...new Set(result.files.map((file) => file.target.role))].join(", ");
  return { version: { release, digest }, facts: { release, files: String(result.files.length), size, role: roles } };
}

async function recordName({ version }: Request, folder: string): Promise<Step> {
  const asked = validate(versionSchemas.releases, version, "version");
  await writeBeside(folder, { release: asked.release });
  return { version: asked as Version, facts: { release: asked.release } };
}

/** Succeeds also when the change has been published or dropped since: a `put`'s implicit `get` comes late. */
async function fetchChange({ source, version, host }: Request, folder: string): Promise<Step> {
  const { digest } = validate(versionSchemas.pending, version, "version");
  const { pending, published } = await run("pending", source.settings, host);
  const change = pending.find((one) => one.digest === digest);
  const state = change?.state ?? (published.includes(digest) ? "published" : "gone");
  const text = change
    ? describeProposal(change)
    : `Change ${digest} ${state === "published" ? "has been published" : "no longer waits"}.`;
  log(text);
  await writeBeside(folder, {
    digest,
    "change.txt": `${text}\n`,
    "change.json": `${JSON.stringify(change ?? { digest, state }, null, 2)}\n`,
  });
  const facts = { state, role: change?.role, releases: change?.releases.join(", "), reason: change?.reason };
  return { version: { digest }, facts };
}

/** A past timestamp is kept nowhere, so there is nothing to fetch. */
async function recordState({ version }: Request, folder: string): Promise<Step> {
  const state = validate(versionSchemas.state, version, "version");
  await writeBeside(folder, state);
  return { version: state, facts: { timestamp: state.version } };
}
