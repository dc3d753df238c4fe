import { sha256 } from "../metadata/canonical.ts";
import { formatTime } from "../metadata/documents.ts";
import type { RoleStatus, State } from "../results.ts";
import type { Checked, Collection, Role } from "./collection.ts";
import { hasExpired } from "./documents.ts";

export function stateOf({ top: [, { document }] }: Collection): State {
  return { version: document.body.version, digest: sha256(document.message) };
}

/** The top-level roles, then the delegation tree in preorder. */
export function statusRows({ top }: Collection, roles: Role[], now: Date): RoleStatus[] {
  const row = ({ name, document, signatures }: Partial<Checked> & { name: string }): RoleStatus => ({
    role: name,
    depth: name.split("/").length - 1,
    version: document?.body.version,
    expires: document && formatTime(new Date(document.body.expires)),
    expired: document ? hasExpired(document, now) : false,
    signatures,
  });
  const children = new Map<Role | undefined, Role[]>([undefined, ...roles].map((parent) => [parent, []]));
  for (const role of roles) children.get(role.parent)?.push(role);
  const below = (parent: Role | undefined): RoleStatus[] =>
    (children.get(parent) ?? []).flatMap((role) => {
      const paths = parent && role.paths.map((prefix) => `${prefix}*`);
      return [{ ...row(role), parent: parent?.name, paths, targets: role.document?.body.targets.size }, ...below(role)];
    });
  return [...top.map(row), ...below(undefined)];
}

/** In seconds. Notary records no lifetime, and gives each kind of role a fixed one. */
export function usualLifetime(role: string): number {
  return (role === "timestamp" ? 14 : role === "root" ? 3650 : 1095) * 86_400;
}
