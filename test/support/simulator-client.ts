import { readFileSync } from "node:fs";
import { expect, onTestFinished } from "vitest";
import { type OperationName, run } from "../../core/index.ts";
import { workspace } from "./cli.ts";
import { type ServeOptions, serveFolder } from "./file-server.ts";
import { type Fields, Simulator, type SimulatorOptions } from "./simulator.ts";

/** A simulated repository served on loopback until the test ends, and a consumer pinned to its first root. */
export async function simulate(options: SimulatorOptions & ServeOptions = {}) {
  const ws = workspace();
  const repo = new Simulator(ws.path("repository"), options);
  const server = await serveFolder(repo.dir, options);
  onTestFinished(() => server.close());
  const settings = { store: server.url, trust: { root: ws.write("root.json", repo.file("root")) }, cache: "cache" };
  const warnings: string[] = [];
  const clock = { daysAhead: 0 };

  function call<Name extends OperationName>(name: Name, request: Fields = {}) {
    return run(
      name,
      { config: false, ...settings, ...request },
      {
        cwd: ws.dir,
        env: ws.env,
        now: () => new Date(Date.now() + clock.daysAhead * 86_400_000),
        emit: (event) => void (event.type === "warning" && warnings.push(event.message)),
      },
    );
  }

  /** Each listed name, with the role that answers for it. */
  async function list(request?: Fields) {
    return Object.fromEntries((await call("list", request)).targets.map(({ name, role }) => [name, role]));
  }

  /** Downloads a target, and gives its content. */
  async function get(name: string, request?: Fields) {
    const { files } = await call("get", { targets: [name], out: "out", ...request });
    return readFileSync(ws.path(files[0].path), "utf8");
  }

  /** The paths requested since the last call. */
  const requests = () => server.requests.splice(0);
  /** The same consumer's settings, for the CLI. */
  const flags = ["--store", server.url, "--root", "root.json", "--cache", "cache"];
  return { ws, repo, server, call, list, get, requests, warnings, clock, flags };
}

/** For `rejects.toMatchObject`. */
export function refusal(code: string, message: RegExp) {
  return { code, message: expect.stringMatching(message) };
}
