#!/usr/bin/env node
// The build installs this as each executable. It runs the bundle beside it, from compiled code where that fits.
const { readFileSync } = require("node:fs");
const { Script } = require("node:vm");

const stem = __filename.slice(0, -".cjs".length);
// Timers start `sync` all day, so it has compiled code of its own, without that of publishing.
const cache = stem.endsWith("cli") && process.argv[2] === "sync" ? `${stem}.sync.v8cache` : `${stem}.v8cache`;
const source = readFileSync(`${stem}.bundle.cjs`);

/** V8 checks only the source's length, so the file starts with the Node and the whole source that it was made from. */
function compiled() {
  try {
    const file = readFileSync(cache);
    const head = Buffer.from(`${process.version} ${process.arch} ${source.length}\n`);
    const end = head.length + source.length;
    const fits = head.equals(file.subarray(0, head.length)) && source.equals(file.subarray(head.length, end));
    return fits ? file.subarray(end) : undefined;
  } catch {
    return undefined;
  }
}

const options = { filename: `${stem}.bundle.cjs`, cachedData: compiled() };
new Script(`(function(require,module){${source}\n})`, options).runInThisContext()(require, module);
