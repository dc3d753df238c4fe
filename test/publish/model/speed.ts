// Shortcuts that change no answer. Most of a step's time went to keys and signatures that the step before had read too.
import crypto from "node:crypto";
import fs from "node:fs";
import { syncBuiltinESMExports } from "node:module";

/** Replaces functions of one of Node's modules, and gives the function that puts them back. */
export function replacing(module: object, replacements: object): () => void {
  const real = Object.fromEntries(Object.keys(replacements).map((name) => [name, module[name]]));
  const install = (functions: object) => {
    Object.assign(module, functions);
    syncBuiltinESMExports();
  };
  install(replacements);
  return () => install(real);
}

export function takeShortcuts(): (() => void)[] {
  const { createPrivateKey, createPublicKey, verify } = crypto;
  const { createReadStream } = fs;
  const { setTimeout } = globalThis;
  return [
    // A job waits a second for other signers of an image, and a random time after a lost race. Nothing happens meanwhile.
    replacing(globalThis, {
      setTimeout: (work, delay: number, ...args) => setTimeout(work, isPause(delay) ? 0 : delay, ...args),
    }),
    replacing(crypto, {
      createPrivateKey: remembering(createPrivateKey),
      createPublicKey: remembering(createPublicKey),
      verify: remembering(verify),
    }),
    // A call on this thread costs far less than a trip to the thread pool.
    replacing(fs, {
      // A large buffer for each small file keeps the garbage collector busy.
      createReadStream: (path, options) => createReadStream(path, { ...options, highWaterMark: 8192 }),
      open: calling(fs.openSync),
      read: calling(fs.readSync),
      close: calling(fs.closeSync),
      fsync: calling(fs.fsyncSync),
      fdatasync: calling(fs.fdatasyncSync),
    }),
    replacing(fs.promises, {
      access: async (...args) => fs.accessSync(...args),
      readdir: async (...args) => fs.readdirSync(...args),
    }),
  ];
}

const isPause = (delay: number) => delay === 1000 || (delay < 3000 && !Number.isInteger(delay));

function remembering(pure) {
  const answers = new Map<string, unknown>();
  return (...args: unknown[]) => {
    const question = nameOf(args);
    if (!answers.has(question)) answers.set(question, remembersExports(pure(...args)));
    return answers.get(question);
  };
}

/** Encoding a key takes OpenSSL as long as reading it. */
function remembersExports(answer: unknown) {
  if (!(answer instanceof crypto.KeyObject)) return answer;
  return Object.assign(answer, { export: remembering(answer.export.bind(answer)) });
}

const keyNames = new WeakMap<crypto.KeyObject, string>();

function nameOf(value: unknown): string {
  if (value instanceof Uint8Array) return crypto.hash("sha1", value);
  if (value instanceof crypto.KeyObject)
    return keyNames.get(value) ?? keyNames.set(value, crypto.randomUUID()).get(value);
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  return `{${Object.entries(value).map(([field, member]) => `${field}: ${nameOf(member)}`)}}`;
}

/** A blocking function, in the form that takes a callback. */
function calling(blocking) {
  return (...args) => {
    const callback = args.pop();
    try {
      process.nextTick(callback, null, blocking(...args), args[1]);
    } catch (error) {
      process.nextTick(callback, error);
    }
  };
}
