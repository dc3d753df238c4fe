// Runs each page's marked examples in order, in one empty folder, as a reader would:
//   ```sh test             must succeed
//   ```console test        each "$ command" must print the lines below it, in order ("…" stands for anything),
//                          and must fail exactly when one of them starts with "error:"
//   ```js test             an ES module that may import "tufseal"
//   ```yaml file=NAME      is written to NAME, whatever its language
//   <!-- setup: COMMAND -->   runs unseen
//   <!-- needs: vault -->     gives the page a Vault server
import { mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { CLI, PROJECT, type Workspace, workspace } from "../support/cli.ts";
import { VaultServer, vaultProgram } from "../support/vault.ts";
import { type Block, blocksOf, pages } from "./pages.ts";

/** A reader's shell: the folder and the exported variables carry over from one example to the next. */
function shell(ws: Workspace) {
  const [bin, modules] = [join(ws.home, "bin"), join(dirname(ws.dir), "node_modules")];
  for (const folder of [bin, modules]) mkdirSync(folder);
  symlinkSync(CLI, join(bin, "tufseal"));
  if (vaultProgram) for (const name of ["bao", "vault"]) symlinkSync(vaultProgram, join(bin, name));
  symlinkSync(PROJECT, join(modules, "tufseal"));
  ws.env.PATH = `${bin}:${ws.env.PATH}`;
  const state = ws.write(join(ws.home, "state"), "");
  const folder = ws.write(join(ws.home, "folder"), ws.dir);
  const prelude = `exec 2>&1; . "${state}"; trap 'export -p >"${state}"; printf %s "$PWD" >"${folder}"' EXIT`;
  const cwd = () => readFileSync(folder, "utf8");
  const run = (code: string, input?: string) =>
    ws.spawn(["bash", "-eo", "pipefail", "-c", `${prelude}\n${code}`], { cwd: cwd(), input }).done;
  return { cwd, run };
}

function pattern(lines: string[]): RegExp {
  const literal = (text: string) => text.replace(/[.*+?^${}()|[\]\\]/g, "\\$&").replace(/ +/g, " +");
  return new RegExp(lines.map((line) => line.trim().split("…").map(literal).join(".*")).join("[^]*?"));
}

async function play(block: Block, where: string, ws: Workspace, { cwd, run }: ReturnType<typeof shell>) {
  if (block.mark.startsWith("file=")) {
    ws.write(join(cwd(), block.mark.slice("file=".length)), block.code);
  } else if (block.language === "console") {
    for (const step of block.code.split(/^\$ /m).slice(1)) {
      const [command, ...expected] = step.split(/(?<!\\)\n/).filter((line) => line.trim());
      const { code, stdout } = await run(command);
      const fails = expected.some((line) => line.startsWith("error:"));
      expect(code !== 0, `${where}: ${command} exited with ${code}\n${stdout}`).toBe(fails);
      expect(stdout, `${where}: ${command}`).toMatch(pattern(expected));
    }
  } else {
    const { code, stdout } = await (block.language === "js"
      ? run("node --input-type=module", block.code)
      : run(block.code));
    expect(code, `${where}\n${stdout}`).toBe(0);
  }
}

describe("the examples run as written", () => {
  for (const page of pages) {
    const blocks = blocksOf(page).filter(({ mark }) => mark === "test" || mark.startsWith("file="));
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
