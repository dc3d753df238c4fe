import { mkdtempSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { type Env, type Outcome, PROJECT, type Workspace } from "./cli.ts";

export type Fields = Record<string, unknown>;
export type Version = Record<string, string>;

const BUILD = {
  BUILD_ID: "41",
  BUILD_NAME: "7",
  BUILD_JOB_NAME: "release",
  BUILD_PIPELINE_NAME: "app",
  BUILD_TEAM_NAME: "main",
  ATC_EXTERNAL_URL: "http://127.0.0.1:1",
};

/** Plays Concourse for one resource. The workspace is the folder that holds a `put`'s inputs. */
export class Resource {
  readonly space: Workspace;
  readonly source: Fields;
  readonly env: Env;

  constructor(space: Workspace, source: Fields, env: Env = {}) {
    this.space = space;
    this.source = source;
    this.env = env;
  }

  /** The same resource with other `source` fields. */
  with(source: Fields) {
    return new Resource(this.space, { ...this.source, ...source }, this.env);
  }

  /** Runs a script as Concourse does: from an unrelated folder, with the request on stdin. */
  script(name: "check" | "in" | "out", request: Fields, folder?: string, under?: string[]) {
    const command = [join(PROJECT, "resource", name), ...(folder ? [folder] : [])];
    const env = { ...(name === "check" ? {} : BUILD), ...this.env };
    return this.space.spawn(command, {
      cwd: this.space.home,
      env,
      under,
      input: JSON.stringify({ source: this.source, ...request }),
    }).done;
  }

  async check(version?: Version): Promise<Version[]> {
    const versions = reply(await this.script("check", { version: version ?? null }));
    for (const one of versions) requireStrings(one);
    return versions;
  }

  /** Fills `folder`, by default a new one. */
  async get(version: Version, params?: Fields, folder = this.newFolder()) {
    const outcome = await this.script("in", { version, params }, folder);
    return { ...step(outcome), folder, read: (name: string) => readFileSync(join(folder, name), "utf8") };
  }

  /** A `put` and its implicit `get`, which is `fetched`. */
  async put(params: Fields, getParams?: Fields) {
    const result = step(await this.script("out", { params }, this.space.dir));
    return { ...result, fetched: await this.get(result.version, getParams) };
  }

  /** The log of a script that must fail with nothing on stdout. */
  async fails(name: "check" | "in" | "out", request: Fields = {}) {
    const folder = { check: undefined, in: this.newFolder(), out: this.space.dir }[name];
    const { code, stdout, stderr } = await this.script(name, request, folder);
    if (code === 0 || stdout) throw new Error(`${name} should have failed, but ended with ${code}\n${stdout}${stderr}`);
    if (/^\s+at .*:\d+/m.test(stderr)) throw new Error(`${name} printed a stack trace\n${stderr}`);
    return stderr;
  }

  private newFolder() {
    return mkdtempSync(join(this.space.home, "get-"));
  }
}

export const resource = (space: Workspace, source: Fields, env?: Env) => new Resource(space, source, env);

function reply({ code, stdout, stderr }: Outcome) {
  if (code !== 0) throw new Error(`the script ended with ${code}\n${stderr}`);
  return JSON.parse(stdout);
}

function step(outcome: Outcome) {
  const { version, metadata } = reply(outcome) as { version: Version; metadata: { name: string; value: string }[] };
  for (const one of [version, ...metadata]) requireStrings(one);
  return {
    version,
    metadata: Object.fromEntries(metadata.map(({ name, value }) => [name, value])),
    log: outcome.stderr,
  };
}

/** Concourse fails a build whose version is empty or holds anything but strings. */
function requireStrings(map: Fields) {
  const values = Object.values(map ?? {});
  if (values.length === 0 || values.some((value) => typeof value !== "string")) {
    throw new Error(`Concourse would refuse ${JSON.stringify(map)}`);
  }
}
