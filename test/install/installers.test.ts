import { chmodSync, mkdirSync, readdirSync, readlinkSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { hasShells, pwsh, SHELLS, servedChannel } from "../support/installers.ts";
import type { Site } from "../support/site.ts";
import { shellcheck } from "../support/workflow-checkers.ts";
import { tar, xz } from "../sync/archives.ts";

const LINUX = `linux_${process.arch === "x64" ? "amd64" : process.arch}`;
const SCRIPT = "repository/downloads/stable/app/install";

/** As goreleaser does, with a folder around each archive's files. The program says which build it is. */
async function build(ws: Site, version: string) {
  const steps = [LINUX, "darwin_arm64", "windows_amd64"].map((platform) => {
    const name = `app_${version}_${platform}`;
    chmodSync(ws.write(`src/${name}/bin/app`, `#!/bin/sh\necho ${version} ${platform}\n`), 0o755);
    const out = `../v${version}/${name}`;
    return platform.startsWith("windows") ? `zip -qr ${out}.zip ${name}` : `tar -czf ${out}.tar.gz ${name}`;
  });
  ws.write(`v${version}/NOTES.md`, version);
  expect(await ws.spawn(["sh", "-ec", steps.join("\n")], { cwd: "src" }).done).toMatchObject({ code: 0 });
  return `v${version}`;
}

const says = async (ws: Site, dir: string) => (await ws.spawn([ws.path(dir, "current/bin/app")]).done).stdout.trim();
const OK = { code: 0, stderr: "" };

describe.skipIf(!hasShells)("a channel's installers", { timeout: 300_000 }, () => {
  test("start a program's life on three platforms, which sync takes through an update, a new root, a roll-back and a revocation", async () => {
    const { ws, url, install, ship } = await servedChannel();
    await ship(await build(ws, "1.0.0"));
    chmodSync(ws.write("mac/uname", "#!/bin/sh\ncase $1 in -s) echo Darwin ;; *) echo arm64 ;; esac\n"), 0o755);
    const machines = [
      ["dash", LINUX, {}],
      ["BusyBox", LINUX, {}],
      ["PowerShell", LINUX, {}],
      ["dash", "darwin_arm64", { INSTALL_PLATFORM: "darwin/arm64" }],
      ["PowerShell", "windows_amd64", { INSTALL_PLATFORM: "windows/amd64" }],
    ] as const;
    const everywhere = <T>(work: (dir: string, at: number) => Promise<T>) =>
      Promise.all(machines.map((_, at) => work(`machine ${at}`, at)));
    const expectRunning = async (version: string) =>
      expect(await everywhere((dir) => says(ws, dir))).toEqual(
        machines.map(([, platform]) => `${version} ${platform}`),
      );
    // A user's machine has no config, and none of the publisher's cache.
    const sync = (dir: string) => ws.run(["sync", dir, "--no-config", "--json"], { env: { HOME: ws.path("nobody") } });
    const expectSync = async (outcome: string) => {
      for (const { stdout, ...rest } of await everywhere(sync))
        expect([rest, JSON.parse(stdout)]).toMatchObject([OK, { outcome }]);
    };

    for (const one of await everywhere((dir, at) => install(machines[at][0], dir, machines[at][2])))
      expect(one).toMatchObject(OK);
    await expectRunning("1.0.0");
    await expectSync("unchanged");
    await install("dash", "a mac", { PATH: `${ws.path("mac")}:${ws.env.PATH}` });
    expect(await says(ws, "a mac")).toBe("1.0.0 darwin_arm64");

    await ship(await build(ws, "1.1.0"));
    await expectSync("changed");
    await expectRunning("1.1.0");

    await ws.job("rotate", { role: "root", yes: true });
    await ship(await build(ws, "1.2.0"));
    await expectSync("changed");
    await expectRunning("1.2.0");

    await ws.job("revoke", { release: "v1.2.0", roll_back: true });
    await expectSync("changed");
    await expectRunning("1.1.0");
    expect(await install("dash", "late")).toMatchObject(OK);
    expect([await says(ws, "late"), JSON.parse((await sync("late")).stdout).outcome]).toEqual([
      `1.1.0 ${LINUX}`,
      "unchanged",
    ]);

    await ws.job("revoke", { release: "v1.1.0", reason: "It eats files" });
    for (const one of await everywhere(sync))
      expect(one).toMatchObject({ code: 1, stderr: expect.stringContaining("It eats files") });
    await expectRunning("1.1.0");
    expect((await fetch(`${url}/downloads/stable/app/install.sh`)).status).toBe(404);
  });

  test.each(SHELLS)(
    "under %s, keep one earlier release, and change nothing where they cannot be right",
    async (shell) => {
      const { ws, install, ship } = await servedChannel();
      await ship(await build(ws, "1.0.0"));
      for (let run = 0; run < 3; run++) expect(await install(shell, "app")).toMatchObject(OK);
      expect(readdirSync(ws.path("app/releases"))).toHaveLength(2);
      const installed = readlinkSync(ws.path("app/current"));
      const refusal = async (dir: string, env = {}) => {
        const { code, stderr } = await install(shell, dir, env);
        expect(code).toBe(1);
        // PowerShell wraps and decorates an error.
        return stderr.replace(/\p{Cc}\[[\d;]*m/gu, "").replace(/\s+(\|\s+)?/g, " ");
      };
      ws.write("home/.profile", "");
      expect(await refusal("home")).toContain("holds other things");
      expect(await refusal("new", { INSTALL_PLATFORM: "linux/s390x" })).toContain("no files for linux/s390x/gnu");
      await ship(await build(ws, "1.1.0"));
      for (const path of Object.keys(ws.tree("repository/targets/stable")).filter((one) => one.endsWith(".tar.gz")))
        ws.write(`repository/targets/stable/${path}`, "other bytes");
      expect(await refusal("app")).toContain("does not have the hash that was signed");
      expect([readlinkSync(ws.path("app/current")), readdirSync(ws.path("home")), ws.exists("new")]).toEqual([
        installed,
        [".profile"],
        false,
      ]);
    },
  );

  test("lay out a real release as sync does, and refuse two archives that differ in a file", async () => {
    const { ws, install, ship } = await servedChannel();
    const shared = [
      { path: "doc/LICENSE", text: "licence" },
      { path: "COPYING", link: "doc/LICENSE" },
    ];
    ws.write(`v1/app_${LINUX}.tar.xz`, xz(tar([{ path: "app", text: "app" }, ...shared])));
    ws.write(`v1/app_${LINUX}.pkg.tar.zst`, "a package");
    ws.write(`v1/helper_${LINUX}.tar.gz`, tar(shared));
    ws.write("v1/source.tar.gz", tar([{ path: "app", text: "source" }]));
    await ship("v1");
    for (const one of await Promise.all(SHELLS.map((shell) => install(shell, shell)))) expect(one).toMatchObject(OK);
    for (const dir of SHELLS) {
      expect(readdirSync(ws.path(dir, "current"))).toEqual(["COPYING", "app", "doc", "source.tar.gz"]);
      await ws.ok(["sync", dir, "--no-config", "--check"]);
    }
    ws.write(`v2/app_${LINUX}.tar.gz`, tar(shared));
    ws.write(`v2/helper_${LINUX}.tar.gz`, tar([{ path: "doc/LICENSE", text: "another" }]));
    await ship("v2");
    for (const one of await Promise.all(SHELLS.map((shell) => install(shell, shell))))
      expect(one).toMatchObject({ code: 1, stderr: expect.stringContaining("two files would be") });
  });

  test("take hostile names as text, pass ShellCheck, and do nothing when they are cut short", async () => {
    const { ws, install, ship } = await servedChannel();
    const hostile = [
      "a'; touch x; '",
      '$(touch x)`touch x`"',
      "-rf",
      "~ *[a] #%&",
      "é’; New-Item x; ‘“",
      "$HOME/in it",
    ];
    for (const name of hostile) ws.write(`files/${name}`, name);
    await ship("1.0'$(touch x)’", "files");
    for (const shell of SHELLS) {
      expect(await install(shell, `-${shell} [1]'$x`)).toMatchObject(OK);
      expect(ws.tree(`-${shell} [1]'$x/current/`)).toEqual(ws.tree("files"));
    }
    expect(ws.exists("x")).toBe(false);
    if (shellcheck) expect(await ws.spawn([shellcheck, `${SCRIPT}.sh`]).done).toMatchObject({ ...OK, stdout: "" });

    mkdirSync(ws.path("cut"));
    const text = Buffer.from(ws.read(`${SCRIPT}.sh`));
    const ends = [...text.keys()]
      .filter((at) => text[at] === 10 || at > text.length - 20)
      .filter((at) => at < text.length - 1);
    const each = `for end in ${ends.join(" ")}; do head -c $end ../${SCRIPT}.sh | dash 2>/dev/null; done`;
    expect((await ws.spawn(["sh", "-c", each], { cwd: "cut", env: { INSTALL_DIR: "app" } }).done).stdout).toBe("");
    expect(readdirSync(ws.path("cut"))).toEqual([]);
    const runnable = `$text = [IO.File]::ReadAllText('${ws.path(`${SCRIPT}.ps1`)}')
      [regex]::Matches($text, '\\n|}') | Where-Object {
        $errors = $null
        $ast = [Management.Automation.Language.Parser]::ParseInput($text.Substring(0, $_.Index + 1), [ref]$null, [ref]$errors)
        -not $errors -and $ast.EndBlock.Statements.Count
      } | ForEach-Object { $text.Length - $_.Index - 1 }`;
    expect((await ws.spawn([pwsh as string, "-NoProfile", "-Command", runnable]).done).stdout).toBe("1\n0\n");
  });
});
