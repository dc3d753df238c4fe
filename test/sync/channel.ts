// A repository with a channel, and a machine that follows it.
import { chmodSync, existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { run } from "../../core/engine.ts";
import { Workspace } from "../support/cli.ts";
import { site, team } from "../support/site.ts";

type Files = Record<string, string | Uint8Array>;

export async function channel() {
  const ws = await site([team("app", { paths: ["app/**", "stable/**"] })]);
  const promote = (release: string, more = {}) =>
    ws.job("promote", { release, paths: "app/**", to: "stable/app", ...more });
  /** Files below `bin/` are programs. */
  const sign = (release: string, files: Files) => {
    for (const [name, content] of Object.entries(files))
      chmodSync(ws.write(`build/${release}/${name}`, content), name.startsWith("bin/") ? 0o755 : 0o644);
    return ws.job("sign", { files: `build/${release}`, release, prefix: "app/{release}" });
  };
  const ship = (release: string, files: Files) => sign(release, files).then(() => promote(release));
  const first = { store: ws.path("repository"), trust: { root: ws.path("root.json") }, paths: "stable/app/**" };
  return { ws, sign, promote, ship, first };
}

export class Machine extends Workspace {
  warnings: string[] = [];

  /** In this process. `warnings` has this run's. */
  sync(request = {}, host = {}) {
    return this.call("sync", { dir: "app", ...request }, host);
  }

  call(operation, request, host = {}) {
    this.warnings = [];
    const emit = (event) => event.type === "warning" && this.warnings.push(event.message);
    return run(operation, request, { cwd: this.dir, env: this.env, emit, ...host });
  }

  /** The text of each file that a program finds in a folder. Undefined if there is no such folder. */
  files(folder = "app/current") {
    if (!existsSync(this.path(folder))) return undefined;
    const paths = readdirSync(this.path(folder), { recursive: true }).map((name) => [
      name,
      join(this.path(folder), name),
    ]);
    return Object.fromEntries(
      paths.filter(([, path]) => statSync(path).isFile()).map(([name, path]) => [name, readFileSync(path, "utf8")]),
    );
  }

  /** The releases in `releases`, by their names. */
  kept() {
    return readdirSync(this.path("app/releases"))
      .map((id) => id.replace(/-\w+$/, ""))
      .sort();
  }
}

export const version = (number: number) => ({
  "bin/tool": `tool ${number}`,
  "lib/data": "same",
  [`only-${number}`]: "x",
});
