import { parse, resolve } from "node:path";
import type { KeyKind } from "../kind.ts";
import { malformedName } from "../malformed-name.ts";

export const file: KeyKind = {
  form: "file:PATH",
  offline: true,
  resolve(path, folder) {
    if (!/^\P{Cc}{1,4096}$/u.test(path)) throw malformedName("file", "a path on one line");
    return resolve(folder, path);
  },
  shortName: (path) => parse(path).name,
  open: async ({ host, passphrases, settings }) =>
    new (await import("./files.ts")).FileKeys(host, passphrases, settings.store),
};

export const env: KeyKind = {
  form: "env:VAR",
  offline: true,
  resolve(name) {
    if (!/^[A-Za-z_]\w{0,199}$/.test(name)) throw malformedName("env", "a variable's name, without $");
    return name;
  },
  open: async ({ host, passphrases }) => (await import("./environment.ts")).environmentKeys(host.env, passphrases),
};
