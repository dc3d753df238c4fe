import { expect } from "vitest";
import { tar, zip } from "../sync/archives.ts";
import type { Workspace } from "./cli.ts";

/** With both kinds of archive, since an installed command loads their libraries only when it meets one. */
export async function expectSignsAndSyncs(ws: Workspace, tufseal: (...args: string[]) => Promise<unknown>) {
  ws.write("archives/tool.tar.gz", tar([{ path: "tool", text: "from tar" }]));
  ws.write("archives/manual.zip", zip([{ path: "manual", text: "from zip" }]));
  await tufseal("sign", "archives", "--prefix", "tool/{release}", "--release", "v2.0.0");
  await tufseal("sync", "installed", "--path", "tool/**", "--unpack");
  expect(["tool", "manual"].map((name) => ws.read(`installed/current/${name}`))).toEqual(["from tar", "from zip"]);
}
