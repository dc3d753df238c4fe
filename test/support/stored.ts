import { chmodSync, cpSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { PROJECT } from "./cli.ts";
import { Site } from "./site.ts";

/** A copy of a folder in test/fixtures: a repository that an earlier release wrote, with its config and keys. */
export function stored(fixture: "format-1" | "5c8f739" | "revoked-and-signed-again" | "loss-in-a-bin" | "log") {
  const ws = new Site({ TUFSEAL_PASSPHRASE_REVIEW: "fixture" });
  cpSync(join(PROJECT, "test/fixtures", fixture), ws.dir, { recursive: true });
  for (const name of readdirSync(ws.path("keys"))) chmodSync(ws.path("keys", name), 0o600);
  return ws;
}
