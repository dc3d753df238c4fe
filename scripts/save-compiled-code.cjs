// Loaded before an executable by code-cache.mjs. Each run adds the functions that it compiled to NAME.code.
const { existsSync, readFileSync, writeFileSync } = require("node:fs");
const { basename, resolve } = require("node:path");
const vm = require("node:vm");

const file = resolve(`${basename(process.argv[1], ".cjs")}${process.argv[2] === "sync" ? ".sync" : ""}.code`);

vm.Script = class extends vm.Script {
  constructor(source, { filename }) {
    super(source, { filename, cachedData: existsSync(file) ? readFileSync(file) : undefined });
    process.on("exit", () => writeFileSync(file, this.createCachedData()));
  }
};
