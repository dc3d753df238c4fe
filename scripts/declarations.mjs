import { execFileSync } from "node:child_process";
import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, posix } from "node:path";

/** The types are marked as CommonJS, which both kinds of module can import. `require` could not take the other kind. */
const ENTRY_POINTS = [
  { path: "types/package.json", text: '{ "type": "commonjs" }\n' },
  ...["index.d.ts", "index.d.cts"].map((path) => ({ path, text: 'export * from "./types/core/library.js";\n' })),
];

function declarationsIn(folder, destination) {
  return readdirSync(folder, { recursive: true })
    .filter((name) => name.endsWith(".d.ts"))
    .map((name) => ({
      path: `${destination}/${name.replaceAll("\\", "/")}`,
      text: readFileSync(join(folder, name), "utf8"),
    }));
}

/** The library's types, as files for dist/. They are derived from zod's, so those go along as zod's code does. */
export function declarations(root) {
  const emitted = mkdtempSync(join(tmpdir(), "tufseal-types-"));
  try {
    const tsc = ["node_modules/typescript/bin/tsc", "--project", "scripts/tsconfig.types.json", "--outDir", emitted];
    execFileSync(process.execPath, tsc, { cwd: root, stdio: ["ignore", 2, 2] });
    const own = declarationsIn(emitted, "types").map(({ path, text }) => {
      const zod = `${posix.relative(posix.dirname(path), "types/zod")}/mini/external.js`;
      return { path, text: text.replaceAll('"zod/mini"', `"${zod}"`) };
    });
    const zod = (part) => declarationsIn(join(root, "node_modules/zod/v4", part), `types/zod/${part}`);
    return [...own, ...["core", "locales", "mini"].flatMap(zod), ...ENTRY_POINTS];
  } finally {
    rmSync(emitted, { recursive: true, force: true });
  }
}
