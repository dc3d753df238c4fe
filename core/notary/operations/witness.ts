import { TufsealError } from "../../errors.ts";
import type { ApplyResult, Difference } from "../../results.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Session } from "../../session.ts";
import { confirmation } from "../../state/confirm.ts";
import { type NotaryChange, publishToNotary } from "../publish.ts";
import { fullRoleName } from "../tags.ts";

/** Signs a role whose signer was removed, once a person has seen what it lists. */
export async function witness(session: Session, { role: asked, empty, yes }: Input<"witness">): Promise<ApplyResult> {
  if (!asked) throw new TufsealError("usage", "name the role to witness");
  const name = fullRoleName(asked);
  let changes: Difference[] = [];
  const result = await publishToNotary(session, {}, async ({ gun, roles, adopt }) => {
    const role = roles.find((one) => one.name === name);
    if (!role) throw new TufsealError("not-found", `${gun} has no role ${name}`);
    if (role.parent?.fault) throw role.parent.fault;
    if (!role.signatures || role.signatures.met) return [];
    adopt(role);
    const tags = [...(role.document?.body.targets ?? [])];
    const children = roles.filter(({ parent }) => parent === role).map((child) => child.name);
    changes = tags.map(([tag, entry]) => {
      const digest = entry.hashes.sha256;
      return { role: name, action: empty ? "remove" : "add", subject: "target", detail: `${tag} sha256:${digest}` };
    });
    const notes = [
      `no trusted key has signed what ${name} lists: anyone who held a former key may have written it`,
      ...children.map((child) => `it delegates to ${child}, and goes on doing so`),
    ];
    await confirmation(session.host, yes)({ title: `Witness ${name}`, digests: [], changes, needs: [], notes });
    return empty ? tags.map(([tag]): NotaryChange => ({ kind: "remove", role: name, name: tag })) : [];
  });
  return { ...result, changes };
}
