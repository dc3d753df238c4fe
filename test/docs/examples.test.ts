// Runs each page's marked examples in order, in one empty folder, as a reader would:
//   ```sh test             must succeed
//   ```console test        each "$ command" must print the lines below it, in order ("…" stands for anything),
//                          and must fail exactly when one of them starts with "error:"
//   ```js test             an ES module that may import "tufseal"
//   ```yaml file=NAME      is written to NAME, whatever its language
//   <!-- setup: COMMAND -->   runs unseen
//   <!-- needs: vault -->     gives the page a Vault server
import { describe, onTestFinished, test } from "vitest";
import { workspace } from "../support/cli.ts";
import { VaultServer, vaultProgram } from "../support/vault.ts";
import { pages } from "./pages.ts";
import { examplesOf, play, shell } from "./reader.ts";

describe("the examples run as written", () => {
  // Some pages need a platform or a registry too, which the other test files in this folder give them.
  const needsPlatform = ({ name, text }) =>
    name.startsWith("docs/tutorials/") || /<!-- needs: (platform|registry) -->/.test(text);
  for (const page of pages.filter((one) => !needsPlatform(one))) {
    const blocks = examplesOf(page);
    const needsVault = page.text.includes("<!-- needs: vault -->");
    if (!blocks.some(({ mark }) => mark === "test")) continue;

    test.skipIf(needsVault && !vaultProgram)(page.name, async () => {
      const vault = needsVault ? await new VaultServer().start() : undefined;
      onTestFinished(() => vault?.stop());
      const ws = workspace(vault?.env);
      const session = shell(ws);
      for (const block of blocks) await play(block, `${page.name}:${block.line}`, ws, session);
    });
  }
});
