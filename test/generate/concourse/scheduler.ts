// A stand-in for Concourse 8.2, for one pipeline: its histories, checks, choice of inputs, re-runs and cache.
import { readGenerated } from "../example.ts";
import { mapText, required, type World } from "../world.ts";
import { runBuild } from "./build.ts";
import { History, keyOf } from "./history.ts";
import * as resources from "./resources.ts";

const getsOf = (steps) =>
  steps.flatMap((step) => (step.get ? step : getsOf(step.in_parallel?.steps ?? step.in_parallel ?? [])));
const resourceOf = (step) => step.resource ?? step.get;

export class Concourse {
  readonly world: World;
  readonly builds = [];
  pipeline;
  team: string;
  readonly #issuer;
  readonly #file: string;
  readonly #histories = new Map<string, History>();
  readonly #cache = new Map();
  #name: string;

  constructor(world: World, issuer, file: string) {
    this.world = world;
    this.#issuer = issuer;
    this.#file = `concourse/${file}`;
    this.set();
  }

  /** Takes the pipeline as it is generated now. */
  set() {
    this.pipeline = readGenerated(this.world.trust, this.#file);
    const text = this.world.trust.read(`pipelines/${this.#file}`);
    [, this.#name, this.team] = /the pipeline (\S+) of the team (\S+)\.\n/.exec(text);
  }

  fill = (value, more = {}) =>
    mapText(value, (text) =>
      text.replace(/\(\(([-/.:\w]+)\)\)/g, (_, key) => required({ ...this.world.secrets, ...more }, key)),
    );

  token({ config }, job: string) {
    this.world.tokens ??= {};
    const sub = `${this.team}/${this.#name}//${job}`;
    const claims = {
      aud: config.audience,
      jti: String(this.builds.length),
      sub,
      team: this.team,
      pipeline: this.#name,
      job,
    };
    this.world.tokens[JSON.stringify(config)] ??= this.#issuer.token(claims);
    return this.world.tokens[JSON.stringify(config)];
  }

  /** A history belongs to the evaluated source, and to the image of its type. */
  resource(name: string) {
    const declared = this.fill(this.pipeline.resources.find((one) => one.name === name));
    const image = this.fill(this.pipeline.resource_types?.find((one) => one.name === declared.type));
    const key = JSON.stringify([name, declared.source, image]);
    if (!this.#histories.has(key)) this.#histories.set(key, new History());
    return { ...declared, key, history: this.#histories.get(key) };
  }

  repository(name: string) {
    return resources.repositoryOf(this.world, this.resource(name).source.uri);
  }

  async check(name: string) {
    const resource = this.resource(name);
    resource.history.save(await resources.check(this.world, resource, resource.version ?? resource.history.latest));
  }

  /** A worker runs `in` once for a source, a version and params. */
  async get(step, version) {
    const resource = this.resource(resourceOf(step));
    const key = JSON.stringify([resource.key, keyOf(version), step.params]);
    if (!this.#cache.has(key)) this.#cache.set(key, await resources.get(this.world, resource, version, step.params));
    return this.#cache.get(key);
  }

  /** Checks a job's inputs, and runs every build that they trigger. Gives those builds, failed ones with `error`. */
  async settle(job: string) {
    const started = [];
    await this.#checkInputs(job);
    const isNew = (inputs) => (step) => step.trigger && !this.#used(job, step).has(keyOf(inputs[step.get]));
    for (let inputs = this.#inputs(job); inputs && this.#gets(job).some(isNew(inputs)); inputs = this.#inputs(job)) {
      started.push(this.#start(job, inputs));
      if (this.#job(job).serial) await started.at(-1);
    }
    return Promise.all(started);
  }

  /** Starts a job by hand, and gives its artifacts. The job `release` gets a new tag, and the parent a new commit. */
  async run(job: string, tag = "v1.10") {
    if (job === "release") this.repository("source").release(tag);
    if (job === "update-parent") this.repository("config").commit();
    await this.#checkInputs(job);
    const inputs = this.#inputs(job);
    if (!inputs) throw new Error(`${job} has an input without a version`);
    const { error, artifacts } = await this.#start(job, inputs);
    if (error) throw new Error(error);
    return artifacts;
  }

  /** As a person does: checks a job's one resource, pins the version with these fields, runs the job, and unpins. */
  async runPinned(job: string, fields: Record<string, string>) {
    const name = resourceOf(this.#gets(job)[0]);
    const declared = this.pipeline.resources.find((one) => one.name === name);
    await this.check(name);
    const has = (version) => Object.entries(fields).every(([key, value]) => version[key] === value);
    declared.version = this.resource(name).history.versions.findLast(has);
    if (!declared.version) throw new Error(`${name} has no version ${JSON.stringify(fields)}`);
    return this.run(job).finally(() => Object.assign(declared, { version: undefined }));
  }

  /** With the old inputs, which must be in today's histories, and today's plan. */
  rerun({ job, inputs }) {
    const gone = this.#gets(job).find((step) => !this.resource(resourceOf(step)).history.has(inputs[step.get]));
    if (gone) throw new Error(`chosen version of input ${gone.get} not available`);
    return this.#start(job, inputs);
  }

  async #start(job: string, inputs) {
    const outputs = this.#gets(job).map((step) => ({ resource: resourceOf(step), version: inputs[step.get] }));
    const build = { job, inputs, outputs, artifacts: { set: {} }, error: undefined, succeeded: false };
    this.builds.push(build);
    await runBuild(this, build, this.#job(job).plan).then(
      () => Object.assign(build, { succeeded: true }),
      (error) => Object.assign(build, { error: error.message }),
    );
    return build;
  }

  /** A pinned resource that triggers nothing is checked only while its history is empty. */
  async #checkInputs(job: string) {
    for (const step of this.#gets(job).filter(({ passed }) => !passed)) {
      const { version, history } = this.resource(resourceOf(step));
      if (step.trigger || !version || !history.latest) await this.check(resourceOf(step));
    }
  }

  #inputs(job: string) {
    const chosen = this.#gets(job).map((step) => [step.get, this.#choose(job, step)]);
    return chosen.every(([, version]) => version) ? Object.fromEntries(chosen) : undefined;
  }

  #choose(job: string, step) {
    const { version: pinned, history } = this.resource(resourceOf(step));
    if (pinned) return history.has(pinned) ? pinned : undefined;
    const used = this.#used(job, step);
    if (!step.passed) return step.version === "every" ? history.next(used) : history.latest;
    const passed = this.builds
      .filter((build) => build.succeeded && step.passed.includes(build.job))
      .flatMap(({ outputs }) => outputs.filter(({ resource }) => resource === resourceOf(step)))
      .flatMap(({ version }) => (history.has(version) ? version : []));
    return (step.version === "every" && used.size > 0 && passed.find((one) => !used.has(keyOf(one)))) || passed.at(-1);
  }

  #used(job: string, step) {
    return new Set(
      this.builds.flatMap(({ inputs, ...one }) => (one.job === job && inputs[step.get] ? keyOf(inputs[step.get]) : [])),
    );
  }

  #job(name: string) {
    return this.pipeline.jobs.find((one) => one.name === name);
  }

  #gets(job: string) {
    return getsOf(this.#job(job).plan);
  }
}

export const concourse = (world: World, issuer, file: string) => new Concourse(world, issuer, file);
