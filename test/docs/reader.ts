import { mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect } from "vitest";
import { CLI, PROJECT, type Workspace } from "../support/cli.ts";
import { vaultProgram } from "../support/vault.ts";
import { type Block, blocksOf, type Page } from "./pages.ts";

export const examplesOf = (page: Page) =>
  blocksOf(page).filter(({ mark }) => mark === "test" || mark.startsWith("file="));

/** A reader's shell: the folder and the exported variables carry over from one example to the next. */
export function shell(ws: Workspace) {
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

export async function play(block: Block, where: string, ws: Workspace, { cwd, run }: ReturnType<typeof shell>) {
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
