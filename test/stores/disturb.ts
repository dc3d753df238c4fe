import { rmSync } from "node:fs";
import { fileURLToPath } from "node:url";
import type { Workspace } from "../support/cli.ts";
import { type Exchange, pass, type Rule, type StoreProxy, when } from "../support/store-proxy.ts";

// Each of these runs the CLI with a fault at its write number `step`, and gives undefined if it made fewer writes.

export const isWrite = ({ method, url }: Pick<Exchange, "method" | "url">) =>
  !["GET", "HEAD"].includes(method) && !url.endsWith("upload-pack");

export async function disturbDisk(ws: Workspace, args: string[], folder: string, step: number, fault: string) {
  const mark = ws.path("disturbed");
  rmSync(mark, { force: true });
  const preload = fileURLToPath(new URL("disk-fault.cjs", import.meta.url));
  const env = { NODE_OPTIONS: `--require "${preload}"`, DISK_FAULT: JSON.stringify({ folder, step, fault, mark }) };
  const outcome = await ws.run(args, { env });
  return ws.exists(mark) ? outcome : undefined;
}

export async function disturbServer(
  ws: Workspace,
  args: string[],
  proxy: StoreProxy,
  step: number,
  fault: (kill: () => void) => Rule,
) {
  const { child, done } = ws.start(args);
  let writes = 0;
  const rule = when(
    (exchange) => isWrite(exchange) && writes++ === step,
    fault(() => child.kill("SIGKILL")),
  );
  proxy.rule = rule;
  const outcome = await done;
  proxy.rule = pass;
  return rule.hits > 0 ? outcome : undefined;
}

export function killAt(
  place: { folder: string } | { proxy: StoreProxy },
  ws: Workspace,
  args: string[],
  step: number,
  moment: string,
) {
  if ("folder" in place) return disturbDisk(ws, args, place.folder, step, moment);
  return disturbServer(ws, args, place.proxy, step, (kill) => async (_exchange, forward) => {
    if (moment === "after") await forward();
    kill();
    // The job's git outlives it for a moment, and would send the request again if the connection were cut.
    return { status: 503 };
  });
}
