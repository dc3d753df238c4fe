import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { PROJECT } from "../support/cli.ts";
import { canRunNotary, NotaryClient } from "../support/notary.ts";

const page = readFileSync(`${PROJECT}/docs/reference/notary.md`, "utf8");
const firstColumn = [...page.slice(page.indexOf("## Commands")).matchAll(/^\| (.+?) \|/gm)].map(([, cell]) => cell);
const mapped = firstColumn.flatMap((cell) => [...cell.matchAll(/`(.+?)`/g)].map(([, command]) => command));

/** What the real program's help lists. It contacts no server for that. */
async function commandsOf(...group: string[]): Promise<string[]> {
  const help = await new NotaryClient("http://127.0.0.1:1", "").notary(...group, "--help");
  const listed = /^Available Commands:\n((?: .*\n)+)/m.exec(help)?.[1] ?? "";
  return [...listed.matchAll(/^ +(\w+)/gm)].map(([, name]) => [...group, name].join(" "));
}

test.skipIf(!canRunNotary)("the docs map every command that notary has", async () => {
  const groups = ["key", "delegation"];
  const commands = (await Promise.all([commandsOf(), ...groups.map((group) => commandsOf(group))])).flat();
  expect(commands.length).toBeGreaterThan(20);
  expect(commands.filter((command) => !mapped.includes(command)).sort()).toEqual(groups.toSorted());
});

test("the docs map each docker trust command", () => {
  const commands = ["inspect", "sign", "revoke", "key generate", "key load", "signer add", "signer remove"];
  expect(mapped).toEqual(expect.arrayContaining(commands.map((command) => `docker trust ${command}`)));
});
