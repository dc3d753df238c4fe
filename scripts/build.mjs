// Builds dist/, which runs with no node_modules: the executables, the library and its types.
//   node scripts/build.mjs [--no-types] [--out DIR] [cli] [check] [in] [out] [action] [index]
import { existsSync, readFileSync } from "node:fs";
import { mkdir, readFile, rename, writeFile } from "node:fs/promises";
import { createRequire, isBuiltin } from "node:module";
import { basename, dirname, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { build } from "esbuild";
import { licences, packagesOf, sbom } from "./bundled-packages.mjs";
import { saveCodeCaches } from "./code-cache.mjs";
import { declarations } from "./declarations.mjs";
import { COMMON, FOR_DEPENDENCIES } from "./esbuild-options.mjs";

const ENTRY_POINTS = {
  cli: "cli/main.ts",
  check: "resource/check.ts",
  in: "resource/in.ts",
  out: "resource/out.ts",
  action: "action/main.ts",
  index: "core/library.ts",
};

/** These run on the Node that built them, so they can start from its compiled code. */
const EXECUTABLES = ["cli", "check", "in", "out"];
/** Needed on nearly every run, so they start from compiled code. zod also shrinks to a fraction when bundled. */
const BUNDLED = /^(zod|brace-expansion$|balanced-match$|commander$|yaml$|@exodus\/|@noble\/)/;

const root = fileURLToPath(new URL("..", import.meta.url));
const { values: options, positionals } = parseArgs({
  options: { "no-types": { type: "boolean" }, out: { type: "string" } },
  allowPositionals: true,
});
const outdir = resolve(options.out ?? join(root, "dist"));
const names = (positionals.length > 0 ? positionals : Object.keys(ENTRY_POINTS)).filter((name) =>
  existsSync(join(root, ENTRY_POINTS[name])),
);

const shared = {
  ...COMMON,
  absWorkingDir: root,
  outdir,
  outExtension: { ".js": ".cjs" },
  metafile: true,
  write: false,
};

/** Gives each dependency a file of its own in vendor/, so that it is not even parsed until it is used. */
function vendorPlugin(packages) {
  return {
    name: "vendor",
    setup(plugin) {
      plugin.onResolve({ filter: /^[@a-z]/ }, ({ path, kind }) => {
        if (kind === "entry-point" || isBuiltin(path) || BUNDLED.test(path)) return undefined;
        const name = `vendor/${path.replace("@", "").replaceAll("/", "-")}`;
        packages[name] = path;
        return { path: `./${name}.cjs`, external: true };
      });
    },
  };
}

async function bundles() {
  const packages = {};
  const own = await build({
    ...shared,
    entryPoints: Object.fromEntries(names.map((name) => [name, ENTRY_POINTS[name]])),
    plugins: [vendorPlugin(packages)],
  });
  const vendor = await build({
    ...shared,
    entryPoints: packages,
    minify: true,
    ...FOR_DEPENDENCIES,
  });
  const sources = Object.keys({ ...own.metafile.inputs, ...vendor.metafile.inputs }).map((file) => join(root, file));
  const programs = own.outputFiles.flatMap(withLauncher);
  const bundled = packagesOf(sources);
  const project = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
  const records = [
    { path: "vendor/LICENSES.txt", text: licences(bundled) },
    { path: "vendor/sbom.cdx.json", text: sbom(project, bundled) },
  ];
  return [...vendor.outputFiles, ...programs, ...records];
}

function withLauncher({ path, text }) {
  const name = basename(path, ".cjs");
  if (!EXECUTABLES.includes(name)) return { path, text };
  return [
    // One character beyond ASCII, as in a regular expression, would double the size of the source in memory.
    { path: `${name}.bundle.cjs`, text: text.replace(/[\u0080-\uffff]/g, escaped) },
    { path, text: readFileSync(join(root, "scripts/launcher.cjs"), "utf8"), mode: 0o755 },
  ];
}

function escaped(character) {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
}

/** One copy of the engine serves both `import` and `require`. */
function moduleWrapper() {
  const exported = Object.keys(createRequire(import.meta.url)(join(outdir, "index.cjs")));
  const text = `import engine from "./index.cjs";\nexport const { ${exported.join(", ")} } = engine;\n`;
  return { path: "index.js", text };
}

/** By a rename, so that a program that is running from dist/ never reads half a file. */
async function install({ path: name, text, mode = 0o644 }) {
  const path = resolve(outdir, name);
  if ((await readFile(path).catch(() => undefined))?.equals(Buffer.from(text))) return;
  await mkdir(dirname(path), { recursive: true });
  const temporary = `${path}.${process.pid}.tmp`;
  await writeFile(temporary, text, { mode });
  await rename(temporary, path);
}

for (const file of await bundles()) await install(file);
if (EXECUTABLES.every((name) => names.includes(name))) await saveCodeCaches(outdir, EXECUTABLES);
if (names.includes("index")) {
  await install(moduleWrapper());
  if (!options["no-types"]) await Promise.all(declarations(root).map(install));
}
