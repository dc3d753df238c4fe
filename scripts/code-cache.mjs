import { setFlagsFromString } from "node:v8";
import { Script } from "node:vm";

/** A bundle with every function compiled by this Node, in the form that launcher.cjs reads. */
export function codeCache(text, filename) {
  const source = Buffer.from(text);
  setFlagsFromString("--no-lazy");
  const script = new Script(`(function(require,module){${text}\n})`, { filename });
  // V8 refuses code that was saved under other flags than it runs with.
  setFlagsFromString("--lazy");
  const head = Buffer.from(`${process.version} ${process.arch} ${source.length}\n`);
  return Buffer.concat([head, source, script.createCachedData()]);
}
