import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";

/** The name, version and licence text of each package that one of these bundled source files belongs to. */
export function licences(sources) {
  const folders = sources.flatMap((file) => /^.*node_modules[\\/](@[^\\/]+[\\/])?[^\\/]+/.exec(file)?.[0] ?? []);
  const notices = [...new Set(folders)].map((folder) => {
    const { name, version, license } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
    const files = readdirSync(folder).filter((file) => /^(licen[cs]e|notice)/i.test(file));
    const texts = files.map((file) => readFileSync(join(folder, file), "utf8").trim());
    return [`==== ${name} ${version} (${license})`, ...texts].join("\n\n");
  });
  return `tufseal bundles these packages.\n\n${notices.sort().join("\n\n")}\n`;
}
