// Builds dist/. The executables need no node_modules; the library leaves its dependencies to npm.
//   node scripts/build.mjs [--no-types] [--out DIR]
import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { mkdir, readFile, rename, writeFile } from "node:fs/promises";
import { isBuiltin } from "node:module";
import { dirname, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { build } from "esbuild";

const root = fileURLToPath(new URL("..", import.meta.url));
const { values: options } = parseArgs({ options: { "no-types": { type: "boolean" }, out: { type: "string" } } });
const outdir = resolve(options.out ?? join(root, "dist"));

const EXECUTABLES = {
  cli: "cli/main.ts",
  check: "resource/check.ts",
  in: "resource/in.ts",
  out: "resource/out.ts",
  action: "action/main.ts",
};

const shared = { absWorkingDir: root, outdir, bundle: true, platform: "node", target: "node20", write: false };

// CommonJS starts faster than an ES module, as long as no import() wakes the ES module loader.
const commonJs = {
  ...shared,
  format: "cjs",
  outExtension: { ".js": ".cjs" },
  supported: { "dynamic-import": false },
  minifyWhitespace: true,
  minifySyntax: true,
};

const present = (entries) => Object.fromEntries(Object.entries(entries).filter(([, f]) => existsSync(join(root, f))));

/** Gives each dependency a file of its own in vendor/, so that it is not even parsed until it is used. */
function vendorPlugin(packages) {
  return {
    name: "vendor",
    setup(plugin) {
      plugin.onResolve({ filter: /^[@a-z]/ }, ({ path, kind }) => {
        // zod is needed on every run, and shrinks to a tenth when it is bundled with the code that uses it.
        if (kind === "entry-point" || isBuiltin(path) || path.startsWith("zod")) return undefined;
        const name = `vendor/${path.replace("@", "").replaceAll("/", "-")}`;
        packages[name] = path;
        return { path: `./${name}.cjs`, external: true };
      });
    },
  };
}

async function buildExecutables() {
  const packages = {};
  const programs = await build({
    ...commonJs,
    entryPoints: present(EXECUTABLES),
    banner: { js: "#!/usr/bin/env node" },
    plugins: [vendorPlugin(packages)],
  });
  const vendor = await build({
    ...commonJs,
    entryPoints: packages,
    minify: true,
    mainFields: ["module", "main"],
    // The packages use it only for createRequire(), which takes a path as well.
    define: { "import.meta.url": "__filename" },
  });
  return [...vendor.outputFiles, ...programs.outputFiles];
}

async function buildLibrary() {
  const entryPoints = present({ index: "core/index.ts" });
  const library = { format: "esm", packages: "external", splitting: true, chunkNames: "library/[name]-[hash]" };
  return (await build({ ...shared, ...library, entryPoints })).outputFiles;
}

function buildTypes() {
  const tsc = fileURLToPath(new URL("bin/tsc", import.meta.resolve("typescript/package.json")));
  const flags = ["--project", "scripts/tsconfig.types.json", "--outDir", join(outdir, "types")];
  execFileSync(process.execPath, [tsc, ...flags], { cwd: root, stdio: "inherit" });
}

/** By a rename, so that a program that is running from dist/ never reads half a file. */
async function install({ path, contents, text }) {
  if ((await readFile(path, "utf8").catch(() => undefined)) === text) return;
  await mkdir(dirname(path), { recursive: true });
  const temporary = `${path}.${process.pid}.tmp`;
  await writeFile(temporary, contents, { mode: text.startsWith("#!") ? 0o755 : 0o644 });
  await rename(temporary, path);
}

for (const file of (await Promise.all([buildExecutables(), buildLibrary()])).flat()) await install(file);
if (!options["no-types"]) buildTypes();
