import { run } from "../../core/index.ts";
import { copyOf, discard, repository } from "../fixtures.ts";
import { race } from "../measure.ts";
import { tufseal } from "../publishers.ts";
import { atMost, count, type Row } from "../verdicts.ts";

/** Any role may hold a channel, so a `sign` that has something to prune reads them all. */
export const keep: Row = async (options) => {
  const projects = options.small ? 50 : 500;
  const names = Array.from({ length: projects }, (_, at) => `project-${at}`);
  const seed = await repository([...names, "stable"].map((name) => ({ name, paths: [`${name}/**`] })));
  const host = { cwd: seed.dir, env: seed.env };
  for (const name of names)
    for (let file = 0; file < 10; file++) seed.write(`all/${name}/v1/file-${file}.tgz`, `${name} ${file}`);
  await run("sign", { files: ["all"], release: "v1" }, host);
  const prefix = "project-0/{release}";
  for (const release of ["v2", "v3"])
    await run("sign", { files: [seed.write("a.tgz", release)], release, prefix }, host);
  await run("promote", { release: "v2", paths: ["project-0/**"], to: "stable/project-0" }, host);

  const signing = (name: string, kept: number, left: string) => ({
    name,
    prepare() {
      const space = copyOf(seed, (file) => !file.endsWith(".tgz"));
      const flags = ["--release", "v4", "--prefix", prefix, "--keep", String(kept)];
      const confirm = async () => {
        const { releases } = await space.json(["releases", "--path", "project-0/**"]);
        const listed = releases.map(({ release }: { release: string }) => release).join(" ");
        if (listed !== left) throw new Error(`keep left ${listed}, and not ${left}`);
      };
      const command = tufseal("sign", space.write("a.tgz", "v4"), ...flags);
      return { space, command, confirm, cleanUp: () => discard(space) };
    },
  });
  const contenders = [signing("pruning", 1, "v2 v4"), signing("nothing to prune", 10, "v1 v2 v3 v4")] as const;
  const timings = await race(contenders, 5, options);
  return [
    {
      work: `\`sign --keep\` looks for channels among ${count(projects)} projects`,
      timings,
      verdicts: [atMost(3, ...timings)],
    },
  ];
};
