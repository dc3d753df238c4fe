import { TufsealError } from "../../errors.ts";
import type { Host } from "../../host.ts";
import { requireEncrypted } from "../../net/plain-http.ts";
import type { Settings } from "../../schema/settings.ts";
import { makeScratch } from "../scratch.ts";
import { gitFor } from "./environment.ts";
import type { Remote } from "./remote.ts";

/** The names of all of a git repository's tags. Nothing is cloned. */
export async function listTags(url: string, settings: Settings, host: Host): Promise<string[]> {
  const protocol = /^https?:/i.test(url) ? "https:" : /^(file:|\/)/i.test(url) ? "file:" : "ssh:";
  const web = protocol === "https:" && URL.canParse(url) ? new URL(url) : undefined;
  if (protocol === "https:" && !web) throw new TufsealError("usage", "tags.uri is not a valid URL");
  if (web && (settings.git?.token || web.username || web.password || web.search))
    requireEncrypted(web, "the log-in for the tags", { service: "tags", allowed: settings.git?.plain_http });
  // Only names are read, and nothing is signed from them.
  const remote: Remote = { url, protocol, branch: "", folder: "", trustsNewHost: true };
  const scratch = await makeScratch(host, "git");
  try {
    const git = await gitFor(remote, scratch.path, settings, host);
    const { ok, complaint, output } = await git.attempt(["ls-remote", "--tags", "--refs", "tufseal"]);
    if (!ok) throw new TufsealError("store", `cannot list the git repository's tags: ${complaint}`);
    return output.match(/(?<=\trefs\/tags\/).+/g) ?? [];
  } finally {
    await scratch.remove();
  }
}
