// Builds, after installing the build's own tools if they are missing. They are in a fresh clone, and also during
// `npm install -g` of a git URL, where npm passes -g on to the install that should have fetched them.
import { execSync } from "node:child_process";
import { existsSync } from "node:fs";

const cwd = new URL("..", import.meta.url);
if (!existsSync(new URL("node_modules/esbuild", cwd))) {
  const here = "--global=false --location=project --dry-run=false --prefix=.";
  execSync(`npm ci --include=dev --ignore-scripts --no-audit --no-fund ${here}`, { cwd, stdio: ["ignore", 2, 2] });
}
await import("./build.mjs");
