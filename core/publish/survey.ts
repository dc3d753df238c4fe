import { mapLimited } from "../concurrency.ts";
import { hasCode, TufsealError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { edgesFor, edgesOf } from "../metadata/delegations.ts";
import type { Document, Targets } from "../metadata/documents.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import { type Step, stepOf } from "../trust/lookup.ts";
import type { View } from "./view.ts";

export interface SurveyedRole {
  /** One for each delegation that leads to the role. */
  steps: [Step, ...Step[]];
  /** Absent for a bin that was not asked for, and for a role that cannot be read. */
  document?: Document<Targets>;
  /** Why a client refuses the role, by one of its delegations at least. */
  failure?: TufsealError;
}

/** The whole delegation graph, parents first. */
export type Survey = ReadonlyMap<string, SurveyedRole>;

export interface SurveyOptions {
  /** Read the bins too. They delegate to nothing, so the graph is whole without. */
  bins?: boolean;
  /** Also follow the delegations of a role that is short of signatures. */
  unsigned?: boolean;
}

/** Reads every role. A broken one is recorded, not thrown, so that the caller decides what it blocks. */
export async function survey(view: View, options: SurveyOptions = {}): Promise<Survey> {
  const roles = new Map<string, SurveyedRole>();
  const followed = new Set<string>();
  let count = 0;
  for (let level = view.root ? [stepOf(view.top)] : []; level.length > 0; ) {
    count += level.length;
    if (count > LIMITS.rolesPerListing) {
      throw new TufsealError("limit", `the repository has over the limit of ${LIMITS.rolesPerListing} delegations`);
    }
    const bodies = await mapLimited(level, DEFAULT_PARALLEL, (step) => {
      const role = roles.get(step.role) ?? { steps: [step] };
      if (roles.has(step.role)) role.steps.push(step);
      roles.set(step.role, role);
      return read(view, step, role, options);
    });
    level = level.flatMap((step, at) => {
      const body = bodies[at];
      if (!body || followed.has(step.role)) return [];
      followed.add(step.role);
      return edgesOf(body).map((edge) => stepOf(edge, step));
    });
  }
  return roles;
}

/** The body whose delegations are to be followed. */
async function read(view: View, step: Step, role: SurveyedRole, options: SurveyOptions): Promise<Targets | undefined> {
  if (step.edge.bin && !options.bins) return undefined;
  try {
    role.document = (await view.latest(step.role)) as Document<Targets> | undefined;
    return await view.load(step.edge);
  } catch (error) {
    if (!(error instanceof TufsealError)) throw error;
    // Without a hash in the snapshot, a bad signature may as well be tampering.
    const vouched = view.live?.entryOf(step.role)?.hashes !== undefined;
    role.failure ??= hasCode(error, "signature") && !vouched ? new TufsealError("mismatch", error.message) : error;
    return options.unsigned && isUnsigned(role) ? role.document?.signed : undefined;
  }
}

/** The very file that was published, whose keys have since been removed. */
export function isUnsigned({ failure }: SurveyedRole): boolean {
  return failure?.code === "signature";
}

/** Throws if any role was altered or is missing. */
export function requireIntact(roles: Survey): Survey {
  for (const role of roles.values()) if (role.failure && !isUnsigned(role)) throw role.failure;
  return roles;
}

/** Whether some chain of delegations from `targets` to the role covers the name. */
export function covers(roles: Survey, role: string, name: string, tried = new Set<string>()): boolean {
  if (role === "targets") return true;
  tried.add(role);
  return (roles.get(role)?.steps ?? []).some(({ parent }) => {
    const body = parent && !tried.has(parent.role) && roles.get(parent.role)?.document?.signed;
    return body && edgesFor(body, name).some((edge) => edge.role === role) && covers(roles, parent.role, name, tried);
  });
}

/** The bins that a role is spread over. */
export function binsOf(roles: Survey, role: string): SurveyedRole[] {
  const body = roles.get(role)?.document?.signed;
  return (body ? edgesOf(body) : []).flatMap((edge) => (edge.bin && roles.get(edge.role)) || []);
}
