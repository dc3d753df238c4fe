import { pathMatcher } from "../artifacts/patterns.ts";
import { extensionOf } from "../metadata/extension.ts";
import { formatBytes } from "../report/text.ts";
import { isStore } from "../stores/store.ts";
import type { Repository } from "../trust/repository.ts";
import { aliasesOf, recordedCopies, storedTargets } from "./aliases.ts";
import type { DelegationGraph } from "./graph.ts";

// GitHub Pages serves no site over 1 GB.
const WARNING_BYTES = 500_000_000;
const FAILING_BYTES = 900_000_000;

/** Says that a git store nears Pages' limit. `fails` is set once little room is left, if the branch is a Pages site. */
export async function nearPagesLimit(live: Repository, graph: DelegationGraph, url: string | undefined, deep = false) {
  const bytes = await branchBytes(live, graph, deep);
  if (bytes <= WARNING_BYTES) return undefined;
  const { location } = live.source;
  const isSite = /#gh-pages(:|$)/.test(location) || (url !== undefined && /[/@]github\.com[/:]/.test(location));
  const cure = `prune releases with keep and run "tufseal gc --artifacts", or move to S3 with "tufseal clone"`;
  const message = `the branch holds at least ${formatBytes(bytes)}, and GitHub Pages stops at 1 GB: ${cure}`;
  return { message, fails: isSite && bytes > FAILING_BYTES };
}

/** Git knows a file's size only once it has fetched it, so files are measured only if their number gives cause. */
async function branchBytes(live: Repository, graph: DelegationGraph, deep: boolean): Promise<number> {
  const { source } = live;
  if (!isStore(source) || !source.paths) return 0;
  const sum = (sizes: number[]): number => sizes.reduce((a, b) => a + b, 0);
  const targets = storedTargets(graph);
  const listed = [...targets, ...aliasesOf(targets, recordedCopies(live)).map(({ target }) => target)];
  const isDownload = pathMatcher(extensionOf(live.timestamp.signed).downloads?.patterns ?? []);
  const downloads = sum(targets.flatMap(({ name, entry }) => (isDownload(name) ? entry.length : [])));
  const signed = sum(listed.map(({ entry }) => entry.length));
  // What was retired, revoked or replaced stays until gc removes it.
  const stored = (await source.paths("targets/")).length;
  const mayBeLarge = stored > listed.length && (signed / Math.max(listed.length, 1)) * stored > WARNING_BYTES;
  const sizesIn = async (folder: string) => sum((await source.list(folder)).map(({ size }) => size));
  return (
    downloads + Math.max(signed, mayBeLarge ? await sizesIn("targets/") : 0) + (deep ? await sizesIn("metadata/") : 0)
  );
}
