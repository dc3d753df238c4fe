// `watch: tags` reports tags that were pushed and never released, since Concourse's git resource passes over some.
// A check has no memory but the version that it is given, so each version carries all that the next check needs.
import { createHash } from "node:crypto";
import * as z from "zod/mini";
import { loadGitTags, parseDuration, run, TufsealError, validate } from "../core/index.ts";
import type { Request, Step, Version } from "./script.ts";

const versionSchema = z.strictObject({
  at: z.string(),
  /** New tags that are no release yet, each as `NAME@SECOND`, with the time at which it was first seen. */
  waiting: z.optional(z.string()),
  /** Those that have waited too long. */
  missed: z.optional(z.string()),
  /** A short hash of every tag's name. */
  seen: z.string(),
});

const hashOf = (tag: string) => createHash("sha256").update(tag).digest("base64url").slice(0, 8);
const words = (text = "") => text.split(" ").filter(Boolean);

export async function tagVersions(request: Request): Promise<Version[]> {
  const now = new Date();
  const second = Math.floor(now.getTime() / 1000);
  const tags = await matchingTags(request);
  const seen = tags.map(hashOf).sort().join("");
  const known = z.safeParse(versionSchema, request.version).data;
  if (!known) return [{ at: now.toISOString(), seen }];

  const earlier = new Set(known.seen.match(/.{8}/g));
  const firstSeen = new Map(tags.filter((tag) => !earlier.has(hashOf(tag))).map((tag) => [tag, second]));
  for (const tag of words(known.missed)) firstSeen.set(tag, 0);
  for (const word of words(known.waiting)) firstSeen.set(word.replace(/@\d+$/, ""), Number(/\d+$/.exec(word)));
  const open = await unreleased(
    tags.filter((tag) => firstSeen.has(tag)),
    request,
  );
  const due = second - parseDuration(request.source.tags?.wait ?? "2h");
  const isMissed = (tag: string) => (firstSeen.get(tag) ?? 0) <= due;
  const missed = open.filter(isMissed).join(" ");
  const waiting = open.flatMap((tag) => (isMissed(tag) ? [] : `${tag}@${firstSeen.get(tag)}`)).join(" ");

  const given = known as Version;
  if (seen === known.seen && missed === (known.missed ?? "") && waiting === (known.waiting ?? "")) return [given];
  return [given, { at: now.toISOString(), ...(waiting && { waiting }), ...(missed && { missed }), seen }];
}

/** Fails, so that the job which watches the tags turns red. */
export async function reportTags(request: Request): Promise<Step> {
  const version = validate(versionSchema, request.version, "version");
  const missed = await unreleased(words(version.missed), request);
  if (missed.length === 0) return { version: version as Version, facts: {} };
  throw new TufsealError(
    "refused",
    `pushed, but never released: ${missed.join(", ")}. If a tag has no build, the git resource passed over it. ` +
      "Run `fly check-resource --from ref:TAG` on that resource, pin it to the tag, and start the release job. " +
      "Delete a tag that is not to be released.",
  );
}

async function matchingTags({ source, host }: Request): Promise<string[]> {
  const { uri, filter = "*", token, private_key, known_hosts, plain_http } = source.tags ?? {};
  if (!uri) throw new TufsealError("usage", "source.tags.uri is required with `watch: tags`");
  const settings = { git: { token, private_key, known_hosts, plain_http }, http: source.settings.http };
  const surroundings = { cwd: process.cwd(), env: {}, now: () => new Date(), emit: () => {}, ...host };
  const pattern = new RegExp(`^${filter.replace(/[\\^$.+?()[\]{}|]/g, "\\$&").replace(/\*+/g, ".*")}$`);
  const { listTags } = await loadGitTags();
  return (await listTags(uri, settings, surroundings)).filter((tag) => pattern.test(tag));
}

/** A release that waits for approval has been built, and so has one that was revoked. */
async function unreleased(tags: string[], { source, host }: Request): Promise<string[]> {
  if (tags.length === 0) return [];
  const { settings, paths, role } = source;
  // In this order, a release that is published in between is in one of the two.
  const { pending } = await run("pending", { ...settings, role }, host);
  const { releases } = await run("releases", { ...settings, paths, role }, host);
  const built = new Set([...pending.flatMap((change) => change.releases), ...releases.map(({ release }) => release)]);
  const { prefix = "" } = source.tags ?? {};
  const quiet = { ...host, emit: () => {} };
  const wasRevoked = async (release: string) =>
    (await run("releases", { ...settings, paths, role, since_release: release }, quiet)).revoked;
  const open: string[] = [];
  for (const tag of tags) {
    const release = (tag.startsWith(prefix) ? tag.slice(prefix.length) : tag).normalize("NFC");
    if (!built.has(release) && !(release && (await wasRevoked(release)))) open.push(tag);
  }
  return open;
}
