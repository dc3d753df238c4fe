import { existsSync } from "node:fs";
import { resolve } from "node:path";
import type * as z from "zod/mini";
import { followingRegistries } from "./cosign/work.ts";
import { TufsealError } from "./errors.ts";
import { HostGuard } from "./guarded-host.ts";
import type { Host } from "./host.ts";
import { LAYOUT } from "./install/layout.ts";
import { isObject } from "./json.ts";
import { withAsOf } from "./request/as-of.ts";
import { refuseIgnoredFields } from "./request/ignored-fields.ts";
import type { WriteResult } from "./results.ts";
import { type Input, inputSchemas, type OperationName } from "./schema/inputs.ts";
import { settingsSchema } from "./schema/settings.ts";
import { validate } from "./schema/validate.ts";
import { openSession, type Session } from "./session.ts";

// Each is loaded when asked for, so that a `check` pays for none of the write path.
export const operations = {
  init: async () => (await import("./operations/roles/init.ts")).init,
  sign: async () => (await import("./operations/release/sign.ts")).sign,
  publish: async () => (await import("./operations/release/publish.ts")).publishRelease,
  promote: async () => (await import("./operations/release/promote.ts")).promote,
  revoke: async () => (await import("./operations/release/revoke.ts")).revoke,
  list: async () => (await import("./operations/read/list.ts")).list,
  releases: async () => (await import("./operations/read/releases.ts")).releases,
  get: async () => (await import("./operations/read/get.ts")).get,
  sync: async () => (await import("./operations/read/sync.ts")).sync,
  verify: async () => (await import("./operations/read/verify.ts")).verify,
  resolve: async () => (await import("./operations/read/resolve.ts")).resolve,
  status: async () => (await import("./operations/read/status.ts")).status,
  log: async () => (await import("./operations/read/log.ts")).log,
  state: async () => (await import("./operations/read/state.ts")).state,
  pin: async () => (await import("./operations/read/pin.ts")).pin,
  pending: async () => (await import("./operations/pending/pending.ts")).pending,
  plan: async () => (await import("./operations/roles/plan.ts")).plan,
  apply: async () => (await import("./operations/roles/apply.ts")).apply,
  rotate: async () => (await import("./operations/roles/rotate.ts")).rotate,
  witness: async () => (await import("./operations/roles/witness.ts")).witness,
  approve: async () => (await import("./operations/pending/approve.ts")).approve,
  accept: async () => (await import("./operations/pending/accept.ts")).accept,
  reject: async () => (await import("./operations/pending/reject.ts")).reject,
  refresh: async () => (await import("./operations/upkeep/refresh.ts")).refresh,
  gc: async () => (await import("./operations/upkeep/gc.ts")).gc,
  clone: async () => (await import("./operations/upkeep/clone.ts")).clone,
  recover: async () => (await import("./operations/upkeep/recover.ts")).recover,
  destroy: async () => (await import("./operations/upkeep/destroy.ts")).destroy,
  importTuf: async () => (await import("./operations/roles/import.ts")).importTuf,
  importNotary: async () => (await import("./notary/operations/import.ts")).importNotary,
  keyGenerate: async () => (await import("./operations/keys/generate.ts")).keyGenerate,
  keyList: async () => (await import("./operations/keys/list.ts")).keyList,
  keyPublic: async () => (await import("./operations/keys/public.ts")).keyPublic,
  keyImport: async () => (await import("./operations/keys/import.ts")).keyImport,
  keyRemove: async () => (await import("./operations/keys/remove.ts")).keyRemove,
} satisfies { [Name in OperationName]: () => Promise<(session: Session, input: Input<Name>) => Promise<unknown>> };

const CHANGING_ROOT = new Set<OperationName>(["apply", "rotate", "approve", "accept", "refresh", "recover"]);

/** The plain client has no settings and no session: a folder of trusted metadata is all its state. */
export const loadClient = () => import("./operations/read/client.ts");

export const loadGitTags = () => import("./stores/git/tags.ts");

/** For the generator's policies. */
export const loadCosign = () => import("./cosign/policy-inputs.ts");

export type Result<Name extends OperationName> = Awaited<ReturnType<Awaited<ReturnType<(typeof operations)[Name]>>>>;

/** The settings and the operation's own input, side by side. `config` is a path, or false for none. */
export type Request<Name extends OperationName> = z.input<typeof settingsSchema> &
  OwnFields<z.input<(typeof inputSchemas)[Name]>> & { config?: string | false };

/** An input without fields is typed as forbidding every key, which would forbid the settings too. */
type OwnFields<Fields> = string extends keyof Fields ? unknown : Fields;

/** Runs one operation. Without a host it works in the current folder, sees no environment and reports nothing. */
export async function run<Name extends OperationName>(
  name: Name,
  request?: Request<Name>,
  host: Partial<Host> = {},
): Promise<Result<Name>> {
  if (!Object.hasOwn(operations, name)) throw new TufsealError("usage", `there is no operation "${name}"`);
  if (request !== undefined && !isObject(request)) throw new TufsealError("usage", "the request must be an object");
  const { config, ...fields } = (request ?? {}) as Record<string, unknown>;
  if (config !== undefined && config !== false && typeof config !== "string") {
    throw new TufsealError("usage", "config must be a path, or false for none");
  }
  const own = ([key]: [string, unknown]): boolean => !Object.hasOwn(settingsSchema.shape, key);
  // An entry of `releases` can be handed to `get` as it is.
  const isDetail = (key: string): boolean => name === "get" && (key === "signedAt" || key === "signedBy");
  const given = Object.entries(fields).filter(([key, value]) => value !== undefined && !isDetail(key));
  const settings = validate(settingsSchema, Object.fromEntries(given.filter((entry) => !own(entry))));
  const input = validate(inputSchemas[name], Object.fromEntries(given.filter(own)));

  const guard = new HostGuard(host);
  let session: Session | undefined;
  try {
    return await guard.watch(async () => {
      const signing = name === "sign" ? (input as Input<"sign">) : undefined;
      const chosen = config ?? (name === "sync" && isSynced(input as Input<"sync">, guard.host) ? false : undefined);
      session = await openSession(settings, { config: chosen, operation: name, signing }, guard.host);
      const whole = signing?.project
        ? await (await import("./request/project.ts")).withProject(session, signing)
        : input;
      return runInSession(session, name, whole as Input<Name>);
    });
  } finally {
    await session?.close();
    guard.end();
  }
}

/** Such a folder needs no config, and one that lies where the command is run may be another repository's. */
function isSynced({ dir }: Input<"sync">, { cwd }: Host): boolean {
  return dir !== undefined && existsSync(resolve(cwd, dir, LAYOUT.state));
}

export async function runInSession<Name extends OperationName>(
  session: Session,
  name: Name,
  input: Input<Name>,
): Promise<Result<Name>> {
  const result = await perform({ ...withAsOf(session, input), operation: name }, name, input);
  if (!mayHaveNewRoot(name, result) || session.settings.store?.startsWith("notary+")) return result;
  if (session.layout?.historyKey && name !== "refresh" && name !== "recover")
    await (await import("./history/append.ts")).followHistoryKey(session);
  const pin = await (await import("./operations/roles/own-pin.ts")).followRootKeys(session);
  return pin ? { ...result, pin } : result;
}

/** An `apply` with nothing to do may be the repeat of one that was killed, or that other key holders finished. */
function mayHaveNewRoot(name: OperationName, result: unknown): boolean {
  if (!CHANGING_ROOT.has(name)) return false;
  const { outcome, roles } = result as WriteResult;
  return roles.some(({ role }) => role === "root") || (name === "apply" && outcome === "unchanged");
}

async function perform<Name extends OperationName>(
  session: Session,
  name: Name,
  input: Input<Name>,
): Promise<Result<Name>> {
  const isNotary = session.settings.store?.startsWith("notary+");
  refuseIgnoredFields(name, input, session);
  const dialect = isNotary ? (await import("./notary/operations/index.ts")).notaryOperation(name) : undefined;
  const operation = (dialect ?? (await operations[name]())) as (
    session: Session,
    input: unknown,
  ) => Promise<Result<Name>>;
  if (dialect) (await import("./notary/operations/index.ts")).refuseSigstore(name, session.settings, input as object);
  const result = await followingRegistries(session, () => operation(session, input));
  if (session.problems.size === 0) return result;
  return { ...result, problems: [...((result as WriteResult).problems ?? []), ...session.problems] };
}
