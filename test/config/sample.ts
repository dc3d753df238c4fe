import { parseConfig } from "../../core/config/load.ts";

export const ROLES = `roles:
  root: { keys: [vault:root] }
  targets: { keys: [vault:targets] }
  snapshot: { keys: [vault:snapshot] }
  timestamp: { keys: [vault:timestamp] }
`;

export const parse = (text) => parseConfig("/trust/tufseal.yml", text);

/** A config whose delegations start on line 7, one a line. */
export const withDelegations = (...entries) =>
  `${ROLES}delegations:\n${entries.map((entry) => `  - { ${entry} }\n`).join("")}`;

export async function refusal(text) {
  try {
    await parse(text);
  } catch (error) {
    if (error.name !== "TufsealError") throw error;
    return error;
  }
  throw new Error("the config was accepted");
}
