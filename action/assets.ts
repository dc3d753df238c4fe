import { createHash } from "node:crypto";
import { createWriteStream, existsSync } from "node:fs";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import { checkTargetName, type Input, mapLimited, pathMatcher, TufsealError } from "../core/index.ts";
import { connect, type GitHub, retried, statusOf } from "./github.ts";
import type { CommandInput } from "./inputs.ts";
import { log } from "./log.ts";

const DOWNLOADS_AT_ONCE = 4;

interface Asset {
  id: number;
  name: string;
  size: number;
  state: string;
  /** `sha256:…`, where the server records it. */
  digest?: string | null;
}

/** Downloads the release's assets, if the step asks for any, and gives `sign` the input that includes them. */
export async function withAssets<T>(
  { assets: patterns, assets_tag, ...input }: CommandInput<"sign">,
  token: string | undefined,
  sign: (input: Input<"sign">) => Promise<T>,
): Promise<T> {
  if (!patterns) {
    if (assets_tag) throw new TufsealError("usage", 'with.assets_tag needs with.assets, as in `assets: "*"`');
    return sign(input);
  }
  const github = await connect(token);
  const tag = assets_tag ?? eventTag(github);
  const all = await listAssets(github, tag);
  // The checksum list may be an asset itself. It cannot list itself, so it is not signed.
  const sums = all.find(({ name }) => name === input.checksums && !existsSync(name));
  const chosen = matching(
    all.filter((asset) => asset !== sums),
    patterns,
    tag,
  );

  const temporary = await mkdtemp(join(process.env.RUNNER_TEMP ?? tmpdir(), "tufseal-assets-"));
  try {
    const folder = await mkdtemp(join(temporary, "signed-"));
    log(`Downloading ${chosen.length} of the ${all.length} assets of ${tag}.`);
    await mapLimited(chosen, DOWNLOADS_AT_ONCE, (asset) => download(github, asset, folder));
    return await sign({
      ...input,
      files: [...(input.files ?? []), folder],
      release: input.release ?? (input.release_file ? undefined : tag),
      checksums: sums ? await download(github, sums, temporary) : input.checksums,
    });
  } finally {
    await rm(temporary, { recursive: true, force: true });
  }
}

function eventTag({ context }: GitHub): string {
  const tag = context.payload.release?.tag_name ?? /^refs\/tags\/(.+)/.exec(context.ref ?? "")?.[1];
  if (tag) return tag;
  throw new TufsealError("usage", "this event has neither a release nor a tag: name one in with.assets_tag");
}

async function listAssets({ octokit, repo }: GitHub, tag: string): Promise<Asset[]> {
  const { repos } = octokit.rest;
  const pages = { ...repo, per_page: 100 };
  // A draft has no tag yet, and shows only in the list.
  const draft = async (error: unknown) => {
    if (statusOf(error) !== 404) throw error;
    return (await octokit.paginate(repos.listReleases, pages)).find((release) => release.tag_name === tag);
  };
  return retried(`read the release ${tag} (the job needs \`contents: read\`)`, async () => {
    const release = await repos.getReleaseByTag({ ...repo, tag }).then(({ data }) => data, draft);
    if (release) return octokit.paginate(repos.listReleaseAssets, { ...pages, release_id: release.id });
    const message = `${repo.owner}/${repo.repo} has no release ${tag}. A draft shows only with \`contents: write\`.`;
    throw new TufsealError("not-found", message);
  });
}

function matching(assets: Asset[], patterns: string[], tag: string): Asset[] {
  const chosen = patterns.flatMap((pattern) => {
    const matches = pathMatcher([pattern]);
    const found = assets.filter(({ name }) => matches(name));
    if (found.length > 0) return found;
    const names = assets.slice(0, 20).map(({ name }) => name);
    throw new TufsealError("not-found", `no asset of ${tag} matches ${pattern}. It has: ${names.join(", ") || "none"}`);
  });
  return [...new Set(chosen)];
}

/** The API redirects to another host. `fetch` drops the token on the way. */
async function download({ octokit, repo }: GitHub, asset: Asset, folder: string): Promise<string> {
  checkTargetName(asset.name);
  if (asset.state !== "uploaded") {
    throw new TufsealError(
      "refused",
      `the asset ${asset.name} is not fully uploaded: sign after the upload has finished`,
    );
  }
  const path = join(folder, asset.name);
  await retried(`download the asset ${asset.name}`, async () => {
    const { data } = await octokit.rest.repos.getReleaseAsset({
      ...repo,
      asset_id: asset.id,
      headers: { accept: "application/octet-stream" },
      request: { parseSuccessResponseBody: false },
    });
    await pipeline(checked(data as unknown as AsyncIterable<Uint8Array>, asset), createWriteStream(path));
  });
  return path;
}

async function* checked(chunks: AsyncIterable<Uint8Array>, { name, size, digest }: Asset) {
  const hash = createHash("sha256");
  let length = 0;
  for await (const chunk of chunks) {
    length += chunk.length;
    if (length > size) break;
    hash.update(chunk);
    yield chunk;
  }
  if (length !== size || (digest?.startsWith("sha256:") && digest !== `sha256:${hash.digest("hex")}`)) {
    throw new TufsealError("mismatch", `the asset ${name} differs from the size or digest that GitHub lists for it`);
  }
}
