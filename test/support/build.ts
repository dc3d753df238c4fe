import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { PROJECT } from "./cli-process.ts";

/** Vitest's global set-up. The tests run the built programs, as users do, in folders that go when the run ends. */
export default function setup() {
  execFileSync(process.execPath, [join(PROJECT, "scripts/build.mjs"), "--no-types"], { stdio: "inherit" });
  const scratch = mkdtempSync(join(tmpdir(), "tufseal-test-"));
  process.env.TUFSEAL_TEST_SCRATCH = scratch;
  return () => {
    if (!process.env.TUFSEAL_TEST_KEEP) rmSync(scratch, { recursive: true, force: true });
  };
}
