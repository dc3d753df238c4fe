import { expect, test } from "vitest";
import { run } from "../../core/index.ts";
import { workspace } from "../support/cli.ts";

const [WIDE, EMOJI] = ["\uff5e", "😀"];
const REFUSED = /tuf-js would sort .* wrongly, and then refuse all of role releases/;

async function repository() {
  const ws = workspace();
  const call = (name, request = {}) => run(name, { cache: "none", ...request }, { cwd: ws.dir });
  await call("init");
  const sign = (names: string[], more = {}) =>
    call("sign", { files: names.map((name) => ws.write(name, name)), ...more });
  return { call, sign };
}

test("two names that would make tuf-js refuse their role are refused, together or one after the other", async () => {
  const { call, sign } = await repository();
  await expect(sign([WIDE, EMOJI])).rejects.toThrow(REFUSED);
  await sign([WIDE]);
  await expect(sign([EMOJI], { dry_run: true })).rejects.toThrow(REFUSED);
  await expect(sign([EMOJI])).rejects.toThrow(`"${EMOJI}" and "${WIDE}"`);
  await sign([`a${EMOJI}`]);
  expect((await call("list")).targets.map(({ name }) => name)).toEqual([`a${EMOJI}`, WIDE]);
});

test("a revoked name still counts, since the role keeps a record of it", async () => {
  const { call, sign } = await repository();
  await sign([WIDE]);
  await call("revoke", { targets: WIDE });
  await expect(sign([EMOJI])).rejects.toThrow(REFUSED);
});

test("the names of custom fields count too", async () => {
  const { sign } = await repository();
  await expect(sign(["a"], { custom: { [WIDE]: "1", [EMOJI]: "2" } })).rejects.toThrow(REFUSED);
});
