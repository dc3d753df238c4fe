import { expect, test } from "vitest";
import { starterConfig } from "../../core/config/starter.ts";
import { withDelegations } from "../../core/notary/import-config.ts";

const ROLES = `store: ./repository
roles: { root: &own { keys: [vault:a] }, targets: *own, snapshot: *own, timestamp: *own } # one key
`;
const TEAM = "{ name: team, keys: [vault:b], paths: [team/] }";
const ENTRY = { name: "1.10", keys: ["file:keys/a #1.pub", "vault:c"], threshold: 2, paths: ["a.test~app@*"] };

test.each([
  ["the starter config", starterConfig({ useVault: false })],
  ["no delegations", ROLES],
  ["an empty key", `delegations: # none yet\n${ROLES}`],
  ["an empty flow list", `${ROLES}delegations: [] # none yet\n`],
  ["a flow list with a trailing comma", `${ROLES}delegations: [\n  ${TEAM}, # ours\n]\n`],
  ["an unindented list without a final newline", `${ROLES}delegations:\n- ${TEAM} # ours`],
  [
    "a list of block lists",
    `delegations:\n    - name: team\n      keys: vault:b\n      paths:\n        - team/\n# next\n${ROLES}`,
  ],
])("%s keeps every character and gains the entry", async (_, before) => {
  const { text, config } = await withDelegations("/config/tufseal.yml", before, [ENTRY], "From Notary.");
  expect(config.written.delegations.at(-1)).toEqual(ENTRY);
  let shared = 0;
  while (shared < before.length && text[shared] === before[shared]) shared++;
  expect(text.endsWith(before.slice(shared))).toBe(true);
});

test("a layout that cannot take it is refused, with the entries to add", async () => {
  const before = `${ROLES}x-teams: &teams [${TEAM}]\ndelegations: *teams\n`;
  await expect(withDelegations("/config/tufseal.yml", before, [ENTRY], "From Notary.")).rejects.toThrow(
    '- { name: "1.10"',
  );
});
