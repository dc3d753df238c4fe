// A repository whose channel has installers, on a web server, and the shells that people run them with.
import { execFileSync } from "node:child_process";
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import type { Env } from "./cli.ts";
import { serveFolder } from "./file-server.ts";
import { Site, team } from "./site.ts";
import { duringTest } from "./stores.ts";
import { condaTool, systemTool } from "./tools.ts";

export const pwsh = await condaTool("pwsh", "powershell==7.6.6");
const [dash, busybox, curl] = ["dash", "busybox", "curl"].map((name) => systemTool(name));
export const hasShells = Boolean(pwsh && dash && busybox && curl && systemTool("zip") && systemTool("unzip"));
export const SHELLS = ["dash", "BusyBox", "PowerShell"] as const;

export const PWSH_ENV = {
  POWERSHELL_TELEMETRY_OPTOUT: "1",
  POWERSHELL_UPDATECHECK: "Off",
  DOTNET_EnableDiagnostics: "0",
};

export async function servedChannel() {
  const ws = new Site(PWSH_ENV);
  const { url } = duringTest(await serveFolder(ws.path("repository")));
  await ws.configure((config) => {
    Object.assign(config, { url, downloads: "stable/", delegations: [team("app"), team("stable")] });
  });
  await ws.job("init", {});
  const applets = join(ws.home, "applets");
  mkdirSync(applets);
  execFileSync(busybox as string, ["--install", "-s", applets]);
  const link = (ending: string) => `${url}/downloads/stable/app/install.${ending}`;
  const commands = {
    dash: [dash, "-c", `curl -fsSL ${link("sh")} | dash`],
    BusyBox: [join(applets, "sh"), "-c", `wget -qO- ${link("sh")} | sh`],
    PowerShell: [pwsh, "-NoProfile", "-Command", `irm ${link("ps1")} | iex`],
  };

  /** Runs the one line that a product's page shows. BusyBox has no program but its own. */
  function install(shell: (typeof SHELLS)[number], INSTALL_DIR: string, env: Env = {}) {
    const own = shell === "BusyBox" && { PATH: applets };
    return ws.spawn(commands[shell] as string[], { env: { INSTALL_DIR, ...own, ...env } }).done;
  }

  /** Signs the files in the folder of the release's name, and promotes them. */
  async function ship(release: string, folder = release) {
    await ws.job("sign", { files: [folder], prefix: `app/${folder}`, release });
    await ws.job("promote", { release, paths: "app/", to: "stable/app", strip_version: true, installer: true });
  }
  return { ws, url, install, ship };
}
