// The guide's own scripts, on a real S3 server, read by the real package managers. Each keeps to the test's folders.
import { chmodSync, mkdirSync, rmSync } from "node:fs";
import { userInfo } from "node:os";
import { dirname } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { MINIO } from "../support/s3-others.ts";
import { Site, team } from "../support/site.ts";
import { condaTool, pythonTool, systemTool } from "../support/tools.ts";
import { blocksOf, type Page, pages } from "./pages.ts";
import { shell } from "./reader.ts";

const helm = await condaTool("helm", "kubernetes-helm==4.2.0");
const pip = await pythonTool("pip", ["pip==25.2"]);
const debian = [systemTool("apt-ftparchive", "apt-utils"), systemTool("gpg"), systemTool("zip")];
const guide = blocksOf(pages.find(({ name }) => name.endsWith("serve-packages.md")) as Page);
const scriptOf = (file: string) => guide.find(({ mark }) => mark === `file=${file}`)?.code as string;

/** Each package installs a file that holds its version. */
function writeSources(ws: Site, version: string) {
  for (const folder of ["dist", "src"]) rmSync(ws.path(folder), { recursive: true, force: true });
  const control = `Package: app\nVersion: ${version}\nArchitecture: amd64\nMaintainer: A <a@example.com>\nDescription: app\n`;
  const info = `src/wheel/app-${version}.dist-info`;
  const files = {
    "src/deb/DEBIAN/control": control,
    "src/deb/opt/version": version,
    "src/wheel/version": version,
    [`${info}/METADATA`]: `Metadata-Version: 2.1\nName: app\nVersion: ${version}\n`,
    [`${info}/WHEEL`]: "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
    [`${info}/RECORD`]: "",
    "src/chart/Chart.yaml": `apiVersion: v2\nname: app\nversion: ${version}\n`,
    "src/chart/templates/version.yaml": "version: {{ .Chart.Version }}\n",
  };
  for (const [name, content] of Object.entries(files)) ws.write(name, content);
  chmodSync(ws.path("src/deb/DEBIAN"), 0o755);
}

const BUILD = `
  mkdir -p dist/apt/pool dist/pip/app
  dpkg-deb --root-owner-group --build src/deb dist/apt/pool
  (cd src/wheel && zip -qr "../../dist/pip/app/app-$RELEASE-py3-none-any.whl" .)
  helm package src/chart --destination dist/helm
  (cd dist && sh ../write-indexes.sh)`;

/** A machine in a folder: apt reads none of this one's settings, and dpkg writes below that folder only. */
function aptMachine(ws: Site, url: string): string {
  const root = ws.path("machine");
  const folders = ["etc/apt/apt.conf.d", "etc/apt/preferences.d", "var/lib/apt/lists/partial", "var/log/apt"];
  for (const folder of [...folders, "var/cache/apt/archives/partial"])
    mkdirSync(`${root}/${folder}`, { recursive: true });
  const status = ws.write("machine/var/lib/dpkg/status", "");
  ws.write("machine/etc/apt/sources.list", `deb [signed-by=${ws.path("app.gpg")}] ${url} stable main\n`);
  const dpkg = [`--root=${root}`, `--log=${root}/dpkg.log`, "--force-not-root,bad-path,architecture"];
  return ws.write(
    "apt.conf",
    `Dir "${root}"; Dir::State::status "${status}";
    APT::Architecture "amd64"; APT::Architectures "amd64"; APT::Sandbox::User "${userInfo().username}";
    APT::Update::Error-Mode "any"; DPkg::Options { ${dpkg.map((one) => `"${one}";`).join(" ")} };\n`,
  );
}

test.skipIf(!MINIO.available || !helm || !pip || debian.includes(undefined))(
  "apt, pip and Helm install from a channel after a second release, and after a roll-back",
  { timeout: 300_000 },
  async () => {
    const { store, url, env } = await MINIO.create();
    const base = `${url}/downloads/stable/app`;
    const ws = await new Site({ ...env, PIP_CONFIG_FILE: "/dev/null" }).configure((config) => {
      const delegations = [team("app"), team("stable")];
      Object.assign(config, { store, delegations, downloads: ["stable/**"], downloads_html: true });
    });
    await ws.job("init", {});
    Object.assign(ws.env, { APT_CONFIG: aptMachine(ws, `${base}/apt`), PATH: `${dirname(helm)}:${ws.env.PATH}` });
    // This puts tufseal on the PATH.
    shell(ws);
    const run = async (script: string) => {
      const { code, stdout, stderr } = await ws.spawn(["sh", "-ec", script]).done;
      expect(code, stdout + stderr).toBe(0);
      return stdout;
    };
    onTestFinished(async () => void (await run("gpgconf --kill gpg-agent")));
    ws.write("write-indexes.sh", scriptOf("write-indexes.sh"));
    await run("gpg --batch --passphrase '' --quick-generate-key app@example.com ed25519 sign; gpg --export -o app.gpg");

    const release = (version: string) => {
      writeSources(ws, version);
      return run(`RELEASE=${version}\n${BUILD}\n${scriptOf("release.sh")}`);
    };
    /** The same machine each time, with the lists and caches that it has by then. */
    async function installed(version: string) {
      const [chart] = await Promise.all([
        run(`helm repo add --force-update app "${base}/helm" && helm repo update && helm template app app/app`),
        run(`apt-get update && apt-get install --yes --allow-downgrades app=${version}`),
        run(`"${pip}" install --disable-pip-version-check --upgrade --target site --index-url "${base}/pip/" app`),
        // A server dates its files to the second, and apt asks only for what is newer than it has.
        sleep(2000),
      ]);
      return [ws.read("machine/opt/version"), ws.read("site/version"), /^version: (.*)/m.exec(chart)?.[1]];
    }

    for (const version of ["1.0.0", "1.1.0"]) {
      await release(version);
      expect(await installed(version)).toEqual([version, version, version]);
    }
    await ws.job("revoke", { release: "1.1.0", roll_back: true });
    expect(await installed("1.0.0")).toEqual(["1.0.0", "1.0.0", "1.0.0"]);
  },
);
