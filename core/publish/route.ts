import { quoteName } from "../artifacts/names.ts";
import { TufsealError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { edgesFor } from "../metadata/delegations.ts";
import type { Keyring } from "../state/keyring.ts";
import type { RoleOverlay } from "../state/role-overlay.ts";
import { type Found, ownerOf, requireRole, type Step, visitRoles } from "../trust/lookup.ts";

export interface Route {
  /** The role that is to list the name. */
  step: Step;
  /** What clients resolve the name to now, in that role or a later one. */
  published?: Found;
}

/** Finds the role for a name: `wanted`, or else the first delegated one that covers it and has a key at hand. */
export async function route(
  overlay: RoleOverlay,
  keyring: Keyring,
  name: string,
  wanted: string | undefined,
): Promise<Route> {
  const { visited, found: published, complete, failure } = await overlay.lookUp(name);
  if (failure) throw failure;
  const open = visited.flatMap(({ step, body }) => {
    const spread = !body.targets[name] && edgesFor(body, name).some(({ bin }) => bin);
    const eligible = wanted
      ? wanted === ownerOf(step) || wanted === step.role
      : ownerOf(step) !== "targets" || step.edge.bin;
    return eligible && !spread ? [step] : [];
  });

  // A name stays in the role that has it.
  const candidates = published && open.includes(published.step) ? [published.step, ...open] : open;
  for (const step of candidates) {
    if (await keyring.holdsAny(ownerOf(step), step.edge.authority)) return { step, published };
  }
  if (wanted) await requireRole(overlay, wanted);
  const [first] = candidates;
  if (published && (!first || !wanted)) throw shadowed(name, published.step, first && keyring);
  if (!complete) {
    const limit = `clients give up on ${quoteName(name)} at the limit of ${LIMITS.rolesPerLookup} delegated roles`;
    const advice = "Narrow the paths of the roles before it in the config, and apply that";
    throw new TufsealError(
      "limit",
      `${limit}, before ${wanted ? `role ${wanted}` : "a role with a key at hand"}. ${advice}`,
    );
  }
  throw first ? keyring.noKey(ownerOf(first), first.edge.authority) : await outsidePaths(overlay, name, wanted);
}

function shadowed(name: string, holder: Step, keyring: Keyring | undefined): TufsealError {
  const role = ownerOf(holder);
  const problem = `${quoteName(name)} is published by role ${role}, where clients look first, so they would never get it from another role`;
  if (keyring) return new TufsealError("key", `${keyring.noKey(role, holder.edge.authority).message}. ${problem}`);
  return new TufsealError("refused", `${problem}: sign it with role ${role}, or revoke it there first`);
}

async function outsidePaths(overlay: RoleOverlay, name: string, wanted: string | undefined): Promise<TufsealError> {
  const advice = "Choose a prefix inside them, or change paths or depth in the config and apply it";
  let terminating: string | undefined;
  await visitRoles(overlay, name, (step) => {
    if (step.terminating) terminating = ownerOf(step);
    return false;
  });
  if (!wanted) {
    const paths = (await overlay.load(overlay.top)).delegations?.roles?.flatMap(
      (role) => role.paths?.slice(0, 1) ?? [],
    );
    if (!paths?.length)
      return new TufsealError(
        "refused",
        `the repository has no roles below targets: sign with role targets (--role targets)`,
      );
    return new TufsealError(
      "refused",
      `${quoteName(name)} is outside the paths of every role (${sample(paths)}). ${advice}`,
    );
  }
  const { paths = [] } = (await requireRole(overlay, wanted)).edge;
  const stop = terminating ? `, or clients stop looking at the terminating role ${terminating}` : "";
  const problem = `${quoteName(name)} is outside the paths of role ${wanted} (${sample(paths)}) or of its parents${stop}`;
  return new TufsealError("refused", `${problem}. ${advice}`);
}

function sample(paths: readonly string[]): string {
  const deepest = paths.reduce((most, path) => Math.max(most, path.split("/").length), 0);
  const shown = paths
    .filter((path) => !path.includes("/."))
    .slice(0, 4)
    .join(", ");
  return paths.length > 4 ? `${shown}, …; at most ${deepest} levels deep` : shown;
}
