import type { RoleLayout } from "../../core/index.ts";
import type { Identity } from "../model/identity.ts";
import type { Site } from "../model/site.ts";
import { keyName } from "./policy.ts";

/** A page for reviewers: every identity's keys, and each threshold that is no obstacle to it. */
export function whoCanSign({ layout }: Site, identities: Iterable<Identity>): string {
  const roles = [...Object.entries(layout.roles), ...layout.delegations.map((role) => [role.name, role] as const)];
  const byKey = new Map<string, (readonly [string, RoleLayout])[]>();
  for (const named of roles) for (const key of named[1].keys) byKey.set(key, [...(byKey.get(key) ?? []), named]);
  const parents = new Set(layout.delegations.flatMap((role) => role.parents));

  const rows = [...identities].map(({ name, purpose, keys, cosign }) => {
    const alone = [...new Set(keys.flatMap((key) => byKey.get(key) ?? []))].flatMap(
      ([role, { keys: own, threshold }]) => {
        if (own.filter((key) => keys.includes(key)).length < threshold) return [];
        const notes = [
          threshold > 1 && `its threshold of ${threshold}`,
          parents.has(role) && "and so every role below it",
        ];
        const note = notes.filter(Boolean).join(", ");
        return note ? `**\`${role}\`** (${note})` : `\`${role}\``;
      },
    );
    const held = [...keys, ...(cosign?.keys ?? [])].map((key) => `\`${keyName(key)}\``);
    return `| \`${name}\` | ${purpose} | ${held.join(", ") || "none"} | ${alone.join(", ") || "none"} |\n`;
  });
  return `# Who can sign

A job that is not listed has no key. Bold marks a threshold that one job can meet, or get round, with nobody else.

| identity | job | keys | roles that it can sign alone |
|---|---|---|---|
${rows.join("")}`;
}
