// Signs a file, fetches it back verified and shows a tampered copy being refused, all in a temporary folder.
//   npm run demo [-- FILE]
import { spawnSync } from "node:child_process";
import { copyFileSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";

const cli = fileURLToPath(new URL("../dist/cli.cjs", import.meta.url));
const original = process.argv[2] ? resolve(process.env.INIT_CWD ?? ".", process.argv[2]) : process.execPath;
if (!statSync(original, { throwIfNoEntry: false })?.isFile() || statSync(original).size === 0) {
  console.error(`${original} is missing or empty: name a file with at least one byte to tamper with.`);
  process.exit(2);
}

const folder = mkdtempSync(join(tmpdir(), "tufseal-demo-"));
process.on("exit", () => rmSync(folder, { recursive: true, force: true }));

function tufseal(command, expected = 0) {
  console.log(`$ tufseal ${command}`);
  const env = { ...process.env, XDG_CACHE_HOME: join(folder, "cache") };
  const { status } = spawnSync(process.execPath, [cli, ...command.split(" ")], { cwd: folder, env, stdio: "inherit" });
  if (status === expected) return;
  console.error(`The demo failed: that command should have exited with ${expected}, not ${status}.`);
  process.exit(1);
}

function flipOneBit(path) {
  const bytes = readFileSync(path);
  bytes[bytes.length >> 1] ^= 1;
  writeFileSync(path, bytes);
}

console.log(`# Start a repository in an empty folder, and sign a copy of ${original}.`);
copyFileSync(original, join(folder, "app"));
tufseal("init");
tufseal("sign app --release v1.0.0");

const consumer = "--no-config --store repository --root root.json";
console.log("\n# Fetch it back as a consumer, who has only the repository and root.json.");
tufseal(`get app --out downloads ${consumer}`);
tufseal(`verify downloads/app ${consumer}`);

console.log("\n# Flip one bit in the download.");
flipOneBit(join(folder, "downloads/app"));
tufseal(`verify downloads/app ${consumer}`, 1);

console.log("\n# Flip one bit in the repository's own copy.");
const stored = join(folder, "repository/targets");
for (const name of readdirSync(stored)) if (name.endsWith(".app")) flipOneBit(join(stored, name));
tufseal(`get app --out second-try ${consumer}`, 1);

console.log("\n# The signed file was verified, and both tampered copies were refused.");
