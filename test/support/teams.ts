import { type Env, workspace } from "./cli.ts";
import { resource } from "./resource.ts";

export const TEAMS_CONFIG = `store: ./repository
roles:
  root: { keys: [file:keys/root.pem] }
  targets: { keys: [file:keys/targets.pem] }
  snapshot: { keys: [file:keys/snapshot.pem], expires: 30d }
  timestamp: { keys: [file:keys/timestamp.pem], expires: 2d }
delegations:
  - { name: app, keys: [file:keys/app.pem], paths: ["app/**"] }
  - { name: lib, keys: [file:keys/lib.pem], paths: ["lib/**"] }
  - { name: dual, keys: [file:keys/first.pem, file:keys/second.pem], threshold: 2, paths: ["dual/**"] }
`;

export const keyFiles = (...names: string[]) => names.map((name) => `file:keys/${name}.pem`);
export const PUBLISHER = keyFiles("snapshot", "timestamp");

/** A repository with two teams, `app` and `lib`, and a role `dual` that needs the keys `first` and `second`. */
export async function teams(env?: Env) {
  const space = workspace(env);
  space.write("tufseal.yml", TEAMS_CONFIG);
  await space.ok(["init"]);
  const source = { store: space.path("repository"), trust: { root: space.read("root.json") } };
  let builds = 0;
  /** Writes a build's files, and gives the params that sign them as a release of the team. */
  const build = (release: string, files: Record<string, string> = { "app.tgz": release }, team = "app") => {
    const folder = `build-${++builds}`;
    for (const [name, content] of Object.entries(files)) space.write(`${folder}/${name}`, content);
    return { files: folder, release, prefix: `${team}/{release}`, config: "tufseal.yml" };
  };
  return { space, source, build, all: resource(space, source) };
}
