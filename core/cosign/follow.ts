import { Registries, requireOneHost } from "../artifacts/images/registry.ts";
import { sleep } from "../concurrency.ts";
import { TufsealError } from "../errors.ts";
import { DEFAULT_PARALLEL } from "../schema/settings.ts";
import type { RegistryWork, Session } from "../session.ts";
import { startTrust } from "../trust/open.ts";
import { type Repository, readRepository } from "../trust/repository.ts";
import { type CosignKeys, openCosignKeys } from "./keys.ts";
import { type Plan, planFor } from "./plan.ts";
import { Reconciliation } from "./reconcile.ts";
import { allReleased, imageOf } from "./released.ts";
import { SigningScope } from "./scope.ts";

const MOST_ROUNDS = 8;
const MOST_SHOWN = 10;
/** Long enough for the write of a signer that read a tag just before we wrote it. */
const SETTLE_MS = 1000;

/** Makes the registries follow what the request has done. Gives the error's text if they do not. */
export async function followRequest(session: Session): Promise<string | undefined> {
  const { problems, withdrawnFrom } = await reconcile(session, session.registryWork, liveReader(session), true);
  if (problems.length === 0) return undefined;
  const more = problems.length > MOST_SHOWN ? [`and ${problems.length - MOST_SHOWN} more`] : [];
  const lines = ["the repository is up to date, but the signatures in the registry are not:"];
  // Once its last image is gone, the repository may hold nothing that leads to that registry.
  const flags = session.settings.cosign_images ? [] : withdrawnFrom.map((name) => ` --cosign-image ${name}`);
  const advice = `Once that is mended, run "tufseal refresh${flags.join("")}"`;
  return `${[...lines, ...problems.slice(0, MOST_SHOWN), ...more].join("\n  ")}\n${advice}`;
}

/** How the registries differ from the repository. Needs only the public keys, and leave to pull. */
export async function registryProblems(session: Session, repository: Repository): Promise<string[]> {
  const everything = { changed: [], given: [], sweep: [], role: "targets", deep: true };
  return (await reconcile(session, everything, async () => repository, false)).problems;
}

/** Compares again after it has written, so it also undoes a signature whose release another job revoked meanwhile. */
async function reconcile(session: Session, work: RegistryWork, readLive: () => Promise<Repository>, writes: boolean) {
  const { settings, host } = session;
  const scope = new SigningScope(settings);
  const registries = new Registries(settings, host);
  const reconciliations = new Map<string, Reconciliation>();
  const problems = new Set<string>();
  const withdrawnFrom = new Set<string>();
  const givenUp = new Set<string>();
  let keys: CosignKeys | undefined;

  const isOutdated = async ({ name, released }: Plan): Promise<boolean> => {
    const known = new Set(released.map(({ sha256 }) => sha256));
    const { images } = await allReleased(await readLive(), scope);
    return images.some(({ repository, sha256 }) => repository === name && !known.has(sha256));
  };
  const open = async (name: string): Promise<Reconciliation> => {
    keys ??= await openCosignKeys(session);
    if (keys.absent) throw new TufsealError("key", keys.absent);
    const options = { keys, parallel: settings.parallel ?? DEFAULT_PARALLEL, deep: work.deep === true };
    const repairs = writes ? { isOutdated } : undefined;
    const opened = new Reconciliation(await registries.repository(name), { ...options, repairs });
    reconciliations.set(name, opened);
    return opened;
  };
  const round = async (): Promise<boolean> => {
    const repository = await readLive();
    const signed = [...reconciliations.values()].flatMap((one) => one.signed);
    const found = await planFor(repository, scope, work, signed);
    for (const problem of found.problems) problems.add(problem);
    const names = found.plans.map(({ name }) => name);
    let hasWritten = false;
    for (const plan of found.plans.filter(({ name }) => !givenUp.has(name))) {
      if (plan.withdrawn.length > 0) withdrawnFrom.add(plan.name);
      try {
        requireOneHost(names, settings);
        const reconciliation = reconciliations.get(plan.name) ?? (await open(plan.name));
        if (await reconciliation.round(repository, plan)) hasWritten = true;
      } catch (error) {
        if (!(error instanceof TufsealError)) throw error;
        givenUp.add(plan.name);
        problems.add(`the signatures in ${plan.name} cannot be compared: ${error.message}`);
        const stay = plan.withdrawn.filter(({ sha256 }) => !plan.released.some((one) => one.sha256 === sha256));
        for (const { sha256 } of stay)
          problems.add(`${plan.name}@sha256:${sha256} is not released, but may still verify`);
      }
    }
    return hasWritten;
  };

  try {
    for (let count = 1; await round(); count++) {
      if (count === MOST_ROUNDS)
        throw new TufsealError(
          "conflict",
          "the registry does not keep the signatures as they are written: another signer may be overwriting them",
        );
      await sleep(SETTLE_MS, host.signal);
    }
    for (const reconciliation of reconciliations.values()) {
      for (const message of reconciliation.done) host.emit({ type: "info", message });
      for (const message of await reconciliation.finish()) host.emit({ type: "warning", message });
    }
  } catch (error) {
    if (!(error instanceof TufsealError)) throw error;
    problems.add(error.message);
    for (const { repository, sha256 } of work.changed.flatMap((one) => imageOf(one) ?? []))
      if (scope.includes(repository)) problems.add(`${repository}@sha256:${sha256} may have the wrong signatures`);
  } finally {
    registries.close();
  }
  const ofImages = [...reconciliations.values()].flatMap((one) => [...one.problems]);
  return { problems: [...problems, ...ofImages], withdrawnFrom: [...withdrawnFrom] };
}

/** Expired roles count: their releases are not revoked. */
function liveReader(session: Session): () => Promise<Repository> {
  let last: Repository | undefined;
  return async () => {
    const store = await session.store();
    await store.begin();
    const root = last?.root ?? (await startTrust(session, store)).root;
    last = await readRepository(store, root, { now: session.host.now(), acceptExpired: true });
    return last;
  };
}
