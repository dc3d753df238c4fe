import { expect } from "vitest";
import { type Env, type Outcome, workspace } from "../support/cli.ts";
import { pythonTuf } from "../support/python-tuf.ts";
import { DIRECTORY, GIT_HTTP, type Place, S3 } from "../support/stores.ts";

export const ROLES = ["app", "web", "cli", "docs"];
export const THREE_STORES = [DIRECTORY, S3, GIT_HTTP].map((kind) => ({
  ...kind,
  available: kind.available && pythonTuf.available,
}));

/** A repository in `place`, started by the CLI, with a role for each of `ROLES`. A target's content is its own name. */
export async function project(place: Place, env: Env = {}, moreConfig = "") {
  const ws = workspace({ ...place.env, ...env });
  ws.env.TMPDIR = ws.home;
  const keys = (role: string) => `keys: [file:keys/${role}.pem]`;
  const top = Object.entries({ root: "365d", targets: "365d", snapshot: "30d", timestamp: "2d" });
  const config = [
    `store: ${JSON.stringify(place.store)}`,
    "roles:",
    ...top.map(([role, expires]) => `  ${role}: { ${keys(role)}, expires: ${expires} }`),
    "delegations:",
    ...ROLES.map((role) => `  - { name: ${role}, ${keys(role)}, paths: ["${role}/*"] }`),
    moreConfig,
  ];
  ws.write("tufseal.yml", config.join("\n"));
  await ws.ok(["init"]);
  const root = ws.write("first-root.json", ws.read("root.json"));
  // Jobs in CI remember nothing.
  ws.write("tufseal.yml", [...config, "cache: none"].join("\n"));

  /** The arguments that publish `ROLE/NAME` as a release of its own. */
  function signing(target: string) {
    const [role, name] = target.split("/");
    return ["sign", ws.write(`build/${target}`, target), "--prefix", role, "--release", `${role}-${name}`];
  }

  /** Which of these python-tuf finds and downloads. Fails if it refuses anything. */
  async function seenByPython(names: string[]) {
    const { error, targets } = await pythonTuf.fetch({ url: place.url, root, names });
    expect(error).toBeUndefined();
    const found = names.filter((name) => !targets.get(name)?.missing);
    expect(found.map((name) => targets.get(name)?.error ?? String(targets.get(name)?.bytes))).toEqual(found);
    return found;
  }

  return { ws, signing, seenByPython, sign: (target: string) => ws.ok(signing(target)) };
}

/** Exit 1, with one message that matches and no stack trace. */
export function expectClearFailure({ code, stderr }: Outcome, reason: RegExp) {
  expect(stderr).toMatch(reason);
  expect(stderr).not.toMatch(/^\s+at |unexpected failure/m);
  expect(code).toBe(1);
}

/** The bytes of every file below some folders. */
export async function contentsOf(place: Place, ...folders: string[]) {
  const store = await place.open();
  const paths = (await Promise.all(folders.map((folder) => store.list(folder)))).flat().map(({ path }) => path);
  const files = await Promise.all(paths.map((path) => store.read(path, 1 << 26)));
  return Object.fromEntries(paths.map((path, index) => [path, String(files[index]?.bytes)]));
}
