// Builds, after installing the build's own tools if they are missing, as they are in a fresh clone.
import { execSync } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, realpathSync, renameSync, unlinkSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const root = realpathSync(fileURLToPath(new URL("..", import.meta.url)));

/**
 * `npm install -g GIT_URL` passes -g on to the install that should prepare its temporary clone. That install fetches
 * nothing, sets the package's new folder aside and links the clone in its place, and npm then deletes the clone.
 */
function undoLinkToTemporaryClone() {
  const { _PACOTE_NO_PREPARE_: preparingClone, npm_config_global_prefix: prefix } = process.env;
  if (!preparingClone || !prefix) return;
  const modules = join(prefix, process.platform === "win32" ? "" : "lib", "node_modules");
  const link = join(modules, "tufseal");
  if (!existsSync(link) || realpathSync(link) !== root) return;
  const setAside = readdirSync(modules).find((name) => /^\.tufseal-\w{8}$/.test(name));
  unlinkSync(link);
  if (setAside) renameSync(join(modules, setAside), link);
  else mkdirSync(link, { recursive: true });
}

undoLinkToTemporaryClone();
if (!existsSync(join(root, "node_modules/esbuild"))) {
  // The flags overrule those of the npm command that runs this script.
  const here = "--global=false --location=project --dry-run=false --prefix=.";
  execSync(`npm ci --include=dev --ignore-scripts --no-audit --no-fund ${here}`, {
    cwd: root,
    stdio: ["ignore", 2, 2],
  });
}
await import("./build.mjs");
