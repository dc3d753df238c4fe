// A project with a channel, for tests of what happens to a release. Its jobs run in this process.
import { key, site, team } from "./site.ts";

type Files = Record<string, string> | string[];

export async function project(bins = 0, more = []) {
  const split = bins ? { bins } : {};
  const dual = team("qa", { keys: [key("first"), key("second")], threshold: 2 });
  const s = await site([team("app", split), team("stable", split), dual, ...more]);
  let builds = 0;
  const versions = async (paths = "app/**") => (await s.job("releases", { paths })).releases;
  return Object.assign(s, {
    /** Files that are given by name alone hold their release's name. */
    release(release: string | undefined, input = {}, files: Files = ["a"], hooks = {}) {
      const folder = `build/${++builds}`;
      const contents = Array.isArray(files)
        ? files.map((name) => [name, `${name} of ${release}`])
        : Object.entries(files);
      for (const [name, content] of contents) s.write(`${folder}/${name}`, content);
      return s.job("sign", { files: folder, release, prefix: "app/{release}", ...input }, hooks);
    },
    promote: (release: string, input = {}) =>
      s.job("promote", { release, paths: "app/**", to: "stable/app", ...input }),
    versions,
    releases: async (paths?: string) => [...new Set((await versions(paths)).map(({ release }) => release))],
    /** What clients get under a name. */
    async served(name: string) {
      const { files } = await s.job("get", { targets: name, out: `got/${++builds}` });
      return s.read(files[0].path);
    },
    /** The last version of a role's own fields. */
    fields: (role: string) => s.live(role).signed["x-tufseal"],
  });
}
