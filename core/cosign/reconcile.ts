import { ImmutableTag, type RemoteRepository } from "../artifacts/images/remote.ts";
import { mapLimited } from "../concurrency.ts";
import { hasCode, TufsealError } from "../errors.ts";
import { ownerOf } from "../trust/lookup.ts";
import type { Repository } from "../trust/repository.ts";
import { Comparison } from "./compare.ts";
import { type CosignKeys, whyNoSigner } from "./keys.ts";
import type { Plan } from "./plan.ts";
import { type Checked, CheckRecord } from "./record.ts";
import type { ImageTarget, ReleasedImage } from "./released.ts";
import type { Repair } from "./repair.ts";
import { type Subject, Survey } from "./survey.ts";

const LIFT_RULE = "Exempt the tags sha256-* from the registry's rule against changing tags";

export interface Reconciling {
  keys: CosignKeys;
  parallel: number;
  deep: boolean;
  /** Without it, differences are only reported. It says whether more is released by now than the plan knows. */
  repairs?: { isOutdated(plan: Plan): Promise<boolean> };
}

/** Brings one image repository into line, in rounds. A manifest counts as right once a round finds nothing to do. */
export class Reconciliation {
  readonly problems = new Set<string>();
  readonly done = new Set<string>();
  readonly signed: ImageTarget[] = [];
  private record: CheckRecord | undefined;
  private isListed = true;
  private hasWritten = false;
  private rounds = 0;
  /** What must be read again, whatever the record says, and what need not be read again, whatever the job says. */
  private readonly reopened = new Set<string>();
  private readonly compared = new Set<string>();
  private readonly failed = new Set<string>();
  /** The registry's words, by digest and form. */
  private readonly refusals = new Map<string, string>();
  private readonly immutable = new Map<string, string>();

  constructor(
    private readonly remote: RemoteRepository,
    private readonly options: Reconciling,
  ) {}

  /** Whether another round must follow. Removals come first, so that no failure to sign can hold one up. */
  async round(repository: Repository, plan: Plan): Promise<boolean> {
    const { remote, options } = this;
    const tags = await this.listTags(plan);
    this.record ??= await CheckRecord.read(remote, tags);
    const comparison = new Comparison(repository, remote, options.keys, plan, tags);
    const survey = new Survey(comparison, options.keys, this.record.entries, options.parallel);
    this.hasWritten = false;
    await this.removeStale(comparison, survey);
    const started = new Map<string, Promise<void>>();
    const images = await this.due(survey, survey.images(), plan.named, false);
    await mapLimited(images, options.parallel, (image) => this.signImage(comparison, survey, image, started));
    this.rounds++;
    return this.hasWritten;
  }

  /** Saves the record, and gives the warnings. */
  async finish(): Promise<string[]> {
    const { name } = this.remote;
    const warnings: string[] = [];
    const [[sha256, words] = []] = this.immutable;
    if (words) {
      const count = this.immutable.size === 1 ? "" : ` and ${this.immutable.size - 1} more images`;
      const problem = `${name}@sha256:${sha256}${count} cannot be signed with every key, as the tag is immutable: ${words}`;
      warnings.push(`${problem}. ${LIFT_RULE}, and run "tufseal refresh". Until then, clusters need the older key`);
    }
    try {
      if (this.options.repairs && this.isListed) await this.record?.save();
    } catch (error) {
      if (!(error instanceof TufsealError)) throw error;
      warnings.push(`${name} keeps no record of what was checked, so the next run reads it again: ${error.message}`);
    }
    return warnings;
  }

  /** A job that only signs can do without leave to list tags, which ECR grants apart. */
  private async listTags({ sweeps }: Plan): Promise<Set<string>> {
    try {
      return new Set(this.isListed || sweeps ? await this.remote.tags() : []);
    } catch (error) {
      if (sweeps || !hasCode(error, "store")) throw error;
      this.isListed = false;
      return new Set();
    }
  }

  private async due(survey: Survey, all: Subject[], named: Set<string>, doubtsAll: boolean): Promise<Subject[]> {
    const subjects = all.filter((subject) => !this.failed.has(keyOf(subject)));
    const isAsked = (one: Subject) => (this.options.deep || named.has(one.sha256)) && !this.compared.has(keyOf(one));
    const due = new Set(
      subjects.filter((one) => isAsked(one) || this.reopened.has(one.sha256) || !survey.isVouchedFor(one)),
    );
    if (this.rounds > 0) return [...due];
    const passedOver = subjects.filter((subject) => !due.has(subject));
    const refused = passedOver.flatMap((subject) => {
      const words = this.record?.entries.get(subject.sha256)?.refused;
      return words && this.immutable.set(subject.sha256, words) ? subject : [];
    });
    // One attempt shows whether the registry's rule has been lifted.
    return [...new Set([...due, ...refused.slice(0, 1), ...(await survey.changedAmong(passedOver, doubtsAll))])];
  }

  private async removeStale(comparison: Comparison, survey: Survey): Promise<void> {
    const { parallel, deep, repairs } = this.options;
    const { subjects, withdrawn } = await survey.leftovers(deep);
    const due = await this.due(survey, subjects, withdrawn, comparison.plan.doubtsRemovals);
    const found = await mapLimited(due, parallel, async (subject) => {
      const entry = await survey.entryFor(subject, []);
      const steps = await comparison.stale(subject.sha256);
      if (steps.length > 0) return { subject, steps };
      this.settle(subject, comparison.listedTags([subject.sha256]).includes(true) ? entry : undefined);
      return [];
    });
    const stale = found.flat();
    if (stale.length === 0) return;
    if (!repairs) {
      for (const { subject } of stale) this.report(subject, "is not released, but a signature is left in its registry");
      return;
    }
    for (const { subject } of stale) this.reopened.add(subject.sha256);
    // A signature that looks stale may be that of a release published since the repository was read.
    if (await repairs.isOutdated(comparison.plan)) this.hasWritten = true;
    else await mapLimited(stale, parallel, ({ subject, steps }) => this.remove(subject, steps));
  }

  /** Goes on after a failure, so that as few verifiers as can be still accept the image. */
  private async remove(subject: Subject, steps: Repair[]): Promise<void> {
    let failure: TufsealError | undefined;
    for (const step of steps) failure = (await failureOf(step.apply(failure !== undefined))) ?? failure;
    if (!failure) return this.wrote(`Removed the signatures of ${this.nameOf(subject)}`);
    const cure = failure instanceof ImmutableTag ? LIFT_RULE : "Let this log-in push and delete";
    const problem = `is not released, but still verifies: ${failure.message}`;
    this.fail(subject, `${problem}. ${cure}, or delete its signatures with the registry's own tools`);
  }

  /** `started` spares a platform that two images share a second signature. */
  private async signImage(comparison: Comparison, survey: Survey, image: Subject, started: Map<string, Promise<void>>) {
    const { remote, options } = this;
    const { plan } = comparison;
    const targets = image.targets as [ReleasedImage, ...ReleasedImage[]];
    const isNamed = plan.named.has(image.sha256);
    const platforms = await comparison.platformsOf(targets[0]);
    const entry = await survey.entryFor(image, platforms);
    // An archive may be signed before it is pushed. Any other image that the registry lacks was cleared away.
    const isThere = async (sha256: string) => isNamed || (await remote.digestOf(`sha256:${sha256}`)) !== undefined;
    const steps: Repair[] = [];
    for (const step of (await isThere(image.sha256)) ? await comparison.missing(targets, platforms) : [])
      if (await isThere(step.sha256)) steps.push(step);

    const recorded = survey.isVouchedFor(image) ? this.record?.entries.get(image.sha256)?.refused : undefined;
    const refusalOf = (step: Repair) => (options.repairs ? this.refusals.get(stepKey(step)) : recorded);
    const open = steps.filter((step) => !refusalOf(step));
    if (open.length === 0) {
      const refused = steps[0] && refusalOf(steps[0]);
      this.settle(image, { ...entry, ...(refused && { refused }) });
      if (isNamed && steps.some((step) => !step.isSigned || step.action === "remove"))
        this.fail(image, `is released, but its signatures cannot be written: ${refused}. ${LIFT_RULE}`);
      return;
    }
    if (plan.disputed.has(image.sha256)) return void this.problems.add(dispute(plan));
    if (!options.repairs) return this.report(image, "is released, but lacks a signature in its registry");
    const why = open.some(({ action }) => action === "add") && whyNoSigner(options.keys);
    if (why) return this.fail(image, `is released, but cannot be signed: ${why}`);

    this.reopened.add(image.sha256);
    this.signed.push(...targets);
    for (const step of open) {
      const writing = started.get(stepKey(step)) ?? step.apply(false);
      started.set(stepKey(step), writing);
      const failure = await failureOf(writing);
      if (failure instanceof ImmutableTag) this.refusals.set(stepKey(step), failure.message);
      else if (failure) return this.fail(image, `is released, but its signatures are not written: ${failure.message}`);
    }
    const isWhole = open.every((step) => !refusalOf(step));
    if (isWhole && recorded) for (const sha256 of this.immutable.keys()) this.reopened.add(sha256);
    this.wrote(isWhole ? `Signed ${this.nameOf(image)}` : undefined);
  }

  private settle(subject: Subject, entry: Checked | undefined): void {
    const { sha256 } = subject;
    this.compared.add(keyOf(subject));
    this.reopened.delete(sha256);
    if (entry) this.record?.entries.set(sha256, entry);
    else this.record?.entries.delete(sha256);
    if (entry?.refused) this.immutable.set(sha256, entry.refused);
    else this.immutable.delete(sha256);
  }

  private wrote(message: string | undefined): void {
    this.hasWritten = true;
    if (message) this.done.add(message);
  }

  private report(subject: Subject, difference: string): void {
    const { entries } = this.record ?? {};
    const flag = entries?.has(subject.sha256) ? " --deep" : "";
    this.problems.add(`${this.nameOf(subject)} ${difference}: run "tufseal refresh${flag}"`);
  }

  /** The record stops vouching for it, so that every later run tries again. */
  private fail(subject: Subject, problem: string): void {
    const known = this.record?.entries.get(subject.sha256);
    if (known) this.record?.entries.set(subject.sha256, { ...known, wanted: "" });
    this.immutable.delete(subject.sha256);
    this.failed.add(keyOf(subject));
    this.problems.add(`${this.nameOf(subject)} ${problem}`);
  }

  private nameOf({ sha256 }: Subject): string {
    return `${this.remote.name}@sha256:${sha256}`;
  }
}

const keyOf = ({ sha256, targets }: Subject) => `${sha256} ${targets.length > 0}`;
const stepKey = ({ sha256, form, action }: Repair) => `${sha256} ${form} ${action}`;

function failureOf(work: Promise<void>): Promise<TufsealError | undefined> {
  return work.then(
    () => undefined,
    (error: unknown) => (error instanceof TufsealError ? error : Promise.reject(error)),
  );
}

function dispute({ name, released }: Plan): string {
  const roles = [...new Set(released.map(({ step }) => ownerOf(step)))].join(" and ");
  const advice = `say whose count with cosign_images, as in ${name}=ROLE`;
  return `roles ${roles} release images in ${name}, and not all of them have signatures: ${advice}`;
}
