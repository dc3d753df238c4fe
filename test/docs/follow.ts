import { type Env, type Workspace, workspace } from "../support/cli.ts";
import { bareRepository, git } from "../support/git.ts";
import { type Page, pages } from "./pages.ts";
import { examplesOf, play, shell } from "./reader.ts";

/**
 * Runs a page's marked examples in a new clone, with `own` in place of its example addresses. Before the last one, the
 * download, `release` plays the platform.
 */
export async function follow(
  vault,
  name: string,
  own: Record<string, string>,
  env: Env,
  release: (clone: Workspace, page: Page) => Promise<void>,
  origin?: string,
) {
  const clone = workspace({ ...vault.env, ...env });
  clone.write(`${clone.home}/.gitconfig`, "[user]\nname = Reader\nemail = reader@example.com\n");
  clone.write("package.json", '{ "name": "app", "version": "1.0.0" }');
  await git(clone.dir, "init", "--initial-branch=main");
  await git(clone.dir, "remote", "add", "origin", origin ?? "https://git.example.com/example/app.git");
  if (!origin) await git(clone.dir, "config", "remote.origin.pushurl", await bareRepository());
  await git(clone.dir, "add", ".");
  await git(clone.dir, "-c", "user.name=Reader", "-c", "user.email=reader@example.com", "commit", "--message=Start");

  const replacements = {
    "https://vault.example.com:8200": vault.address,
    "npm pack": "npm pack --offline --no-update-notifier",
    ...own,
  };
  const written = pages.find((page) => page.name === name).text;
  const text = Object.entries(replacements).reduce((page, [from, to]) => page.replaceAll(from, to), written);
  const blocks = examplesOf({ name, text });
  const session = shell(clone);
  for (const block of blocks) {
    if (block === blocks.at(-1)) await release(clone, { name, text });
    await play(block, `${name}:${block.line}`, clone, session);
  }
}
