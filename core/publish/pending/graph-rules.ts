import { TufsealError } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";
import { edgesOf } from "../../metadata/delegations.ts";
import { type Root, type Targets, TOP_ROLES } from "../../metadata/documents.ts";
import { fingerprintsOf, rootAuthority } from "../../metadata/signatures.ts";
import { covers, isUnsigned, type Survey, survey } from "../survey.ts";
import type { Documents, View } from "../view.ts";

const ROLE_NAME = new RegExp(`^[a-z0-9_][a-z0-9._-]{0,${LIMITS.roleNameLength + 8}}$`);

export function refuse(problem: string): never {
  throw new TufsealError("refused", problem);
}

/** Throws if new delegations would take over another role, or leave the repository unreadable for some client. */
export async function checkGraph(view: View, after: Survey, documents: Documents): Promise<void> {
  const before = await survey(view, { bins: true, unsigned: true });
  const lenient = await survey(view.with(documents), { unsigned: true });
  const fromTheTop = documents.has("root") || documents.has("targets");
  const whole = [...before.values()].every((role) => !role.failure || isUnsigned(role));
  const root = documents.get("root")?.signed as Root | undefined;
  if (root) checkRoot(root);

  for (const [name, role] of after) {
    const was = before.get(name);
    const parents = new Set(was?.steps.map(({ parent }) => parent?.role));
    const gainsParent = role.steps.some(({ parent }) => !parents.has(parent?.role));
    if (gainsParent && !documents.has(name))
      refuse(`it delegates to role ${name} without a version that the role signed`);
    if (!was && !ROLE_NAME.test(name)) refuse(`"${name}" cannot be a role's name`);
    if (!was && !whole && !fromTheTop && view.live?.entryOf(name)) {
      refuse(`role ${name} may belong to a role that cannot be read now`);
    }
    // Below a role that is short of signatures, the survey of the new graph sees no delegations.
    const hidden = (lenient.get(name)?.steps.length ?? 0) > role.steps.length;
    if (documents.has(name) && hidden && !fromTheTop) refuse(`role ${name} has a parent that must be witnessed first`);
    if (role.failure && !was?.failure && (!fromTheTop || name === "targets")) {
      refuse(`it would leave role ${name} without enough signatures`);
    }
    if (role.steps[0].edge.bin && documents.get(name)?.signed.delegations) refuse(`the bin ${name} cannot delegate`);
    if (role.failure) continue;
    for (const target in role.document?.signed.targets) {
      if (!covers(after, name, target) && covers(before, name, target)) {
        refuse(`it would leave ${JSON.stringify(target)} in role ${name}, outside that role's paths`);
      }
    }
  }
  checkNoCycle(after);
}

function checkRoot(root: Root): void {
  for (const role of TOP_ROLES) {
    const authority = rootAuthority(root, role);
    if (fingerprintsOf(authority).size < authority.threshold)
      refuse(`role ${role} has fewer usable keys than its threshold`);
  }
}

/** Takes away roles with no parent left; a cycle is what remains. */
function checkNoCycle(graph: Survey): void {
  const parentsLeft = new Map([...graph].map(([name, { steps }]) => [name, steps.length]));
  const free = ["targets"];
  for (const name of free) {
    const role = graph.get(name);
    const body: Targets | undefined = role?.document?.signed;
    for (const { role: child } of body ? edgesOf(body) : []) {
      if (!graph.get(child)?.steps.some(({ parent }) => parent?.role === name)) continue;
      parentsLeft.set(child, (parentsLeft.get(child) ?? 0) - 1);
      if (parentsLeft.get(child) === 0) free.push(child);
    }
  }
  if (free.length < graph.size) refuse("its delegations form a cycle");
}
