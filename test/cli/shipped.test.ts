import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { DIST, PROJECT, workspace } from "../support/cli.ts";
import { s3Place } from "../support/stores.ts";
import { expectSignsAndSyncs } from "../support/synced-release.ts";
import { systemTool } from "../support/tools.ts";

const script = (name) => [process.execPath, join(PROJECT, "scripts", name)];

test("the executable signs into S3, verifies and syncs, with no node on the PATH", async () => {
  const space = workspace();
  expect(await space.spawn([...script("binary.mjs"), "bin"]).done).toMatchObject({ code: 0 });
  const place = await s3Place();
  const env = { ...place.env, PATH: space.path("bin") };
  const tufseal = async (...args) => {
    const { code, stdout, stderr } = await space.spawn([space.path("bin/tufseal"), ...args], { env }).done;
    expect(code, stderr).toBe(0);
    return stdout;
  };
  await tufseal("init", "--store", place.store, "--s3-endpoint", place.server.endpoint);
  // Large enough to be hashed in other threads.
  for (const name of ["a", "b"]) space.write(`dist/${name}.bin`, Buffer.alloc(40 << 20, name));
  await tufseal("sign", "dist", "--prefix", "app/v1", "--release", "v1.0.0");
  await tufseal("verify", "dist", "--prefix", "app/v1");
  expect(await tufseal("get", "--latest", "--semver", "1", "--out", "out")).toContain("a.bin");
  await tufseal("status", "--deep");
  await expectSignsAndSyncs(space, tufseal);
}, 180_000);

test("the SBOM lists what is bundled, and the audit fails for that alone", async () => {
  const sbom = join(DIST, "vendor/sbom.cdx.json");
  const names = JSON.parse(readFileSync(sbom, "utf8")).components.map(({ name }) => name);
  expect(names).toEqual(expect.arrayContaining(["zod", "@aws-sdk/client-s3", "@actions/core"]));
  expect(names).not.toContain("vitest");
  const audit = async (report) =>
    (await workspace().spawn([...script("audit.mjs"), sbom], { input: JSON.stringify(report) }).done).code;
  const about = (name) => ({ vulnerabilities: { [name]: { name, via: [{ name, severity: "high" }] } } });
  expect([await audit(about("vitest")), await audit(about("zod")), await audit({ error: {} })]).toEqual([0, 1, 1]);
});

/** Each loads the script in `completion`, and prints what it offers for a line. */
const SHELLS = {
  bash: (line) =>
    `. ./completion; COMP_WORDS=(${line}); COMP_CWORD=$((\${#COMP_WORDS[@]} - 1)); _tufseal; echo "\${COMPREPLY[@]}"`,
  // zsh completes only in a terminal, so its two built-ins are replaced.
  zsh: (line) =>
    `compdef() {}; compadd() { print -- \${(M)@:#$PREFIX*} }; . ./completion; words=(${line}); CURRENT=$#words; PREFIX=$words[-1]; _tufseal`,
  fish: (line) => `source completion; complete -C '${line}' | string replace -r '\\t.*' ''`,
};

for (const [name, ask] of Object.entries(SHELLS)) {
  const shell = systemTool(name);
  test.skipIf(!shell)(`${name} completes commands, their families and their flags`, async () => {
    const space = workspace();
    space.write("completion", (await space.ok(["completion", name])).stdout);
    const offered = async (line) => (await space.spawn([shell, "-c", ask(line)]).done).stdout.trim().split(/\s+/);
    expect(await offered("tufseal prom")).toEqual(["promote"]);
    expect(await offered("tufseal key gen")).toEqual(["generate"]);
    expect(await offered("tufseal sign dist --draf")).toEqual(["--draft"]);
    expect(await offered("tufseal list --s3-endp")).toEqual(["--s3-endpoint"]);
  });
}
