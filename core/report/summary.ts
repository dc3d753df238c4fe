import type * as results from "../results.ts";

/** What the front doors act on, in one shape for every operation. */
export interface Summary {
  /** What makes the command fail, although it has a result. */
  problems: string[];
  /** For an operation that publishes or parks. */
  write?: Pick<results.ApproveResult, "outcome" | "dryRun" | "roles" | "pending">;
  /** The timestamp that the operation left. */
  state?: results.State;
  /** The waiting changes that it made, signed or dropped. */
  digests: string[];
  /** The release that was signed or fetched. */
  release?: { release: string; digest?: string };
  targets?: results.Target[];
  /** The targets that were withdrawn, which are only names by now. */
  revoked?: string[];
  /** The local files that were written or checked. */
  files?: string[];
  /** For a folder that was synced. */
  synced?: Pick<results.SyncResult, "outcome" | "path">;
  /** The image that was checked, by its digest. */
  reference?: string;
  /** What changes about who is trusted. */
  changes?: results.Difference[];
  /** Why `apply` would refuse a plan. */
  blockers?: string[];
}

type Part = Partial<Summary>;

const nothing = (): Part => ({});
const problemsOf = ({ problems = [] }: { problems?: string[] }): Part => ({ problems });

function written(write: Omit<results.ApproveResult, "digests">): Part {
  const { state, pending, problems = [] } = write;
  return { write, state, problems, digests: pending.map(({ digest }) => digest) };
}

function released(result: results.SignResult | results.PromoteResult): Part {
  return { ...written(result), release: { release: result.release }, targets: result.targets };
}

const applied = (result: results.ApplyResult): Part => ({ ...written(result), changes: result.changes });
const approved = (result: results.ApproveResult): Part => ({ ...written(result), digests: result.digests });

function verified({ target, files, reference }: results.VerifyResult): Part {
  return { targets: files?.map((file) => file.target) ?? [target], files: files?.map(({ path }) => path), reference };
}

const summaries = {
  init: written,
  sign: released,
  publish: released,
  promote: released,
  revoke: (result: results.RevokeResult): Part => ({ ...written(result), revoked: result.revoked }),
  list: ({ targets }: results.ListResult): Part => ({ targets }),
  releases: nothing,
  get: ({ release, files }: results.GetResult): Part => ({
    release,
    targets: files.map(({ target }) => target),
    files: files.flatMap(({ path, unpacked }) => unpacked ?? path ?? []),
  }),
  sync: ({ release, targets, problems, outcome, path }: results.SyncResult): Part => ({
    release,
    targets,
    problems,
    synced: { outcome, path },
  }),
  verify: verified,
  resolve: verified,
  status: problemsOf,
  state: (state: results.State): Part => ({ state }),
  log: nothing,
  pin: nothing,
  pending: nothing,
  plan: ({ changes, blockers }: results.PlanResult): Part => ({ changes, blockers }),
  apply: applied,
  rotate: applied,
  witness: applied,
  approve: approved,
  accept: approved,
  reject: ({ rejected }: results.RejectResult): Part => ({ digests: rejected }),
  refresh: written,
  gc: problemsOf,
  clone: (result: results.CloneResult): Part => ({ state: result.state, ...problemsOf(result) }),
  recover: written,
  destroy: nothing,
  importTuf: problemsOf,
  importNotary: ({ targets }: results.ImportResult): Part => ({ targets }),
  keyGenerate: nothing,
  keyList: nothing,
  keyPublic: nothing,
  keyImport: nothing,
  keyRemove: nothing,
};

type Results = {
  [Name in keyof typeof summaries]: Parameters<(typeof summaries)[Name]> extends [infer Result] ? Result : unknown;
};

export function summaryOf<Name extends keyof Results>(name: Name, result: Results[Name]): Summary {
  const table: { [Each in keyof Results]: (result: Results[Each]) => Part } = summaries;
  return { problems: [], digests: [], ...table[name](result) };
}
