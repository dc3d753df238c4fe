// A repository with its config and key files, for tests of the write path.
import { createPrivateKey, sign } from "node:crypto";
import { readFileSync } from "node:fs";
import { stringify } from "yaml";
import { runInSession } from "../../core/engine.ts";
import { unsignedDocument, withSignatures } from "../../core/metadata/envelope.ts";
import { toPublicKey } from "../../core/metadata/listed-key.ts";
import { keyId } from "../../core/metadata/public-key.ts";
import { inputSchemas } from "../../core/schema/inputs.ts";
import { openSession } from "../../core/session.ts";
import { Workspace } from "./cli.ts";

export const key = (name) => `file:keys/${name}.pem`;
export const keyFlags = (...names) => names.flatMap((name) => ["--key", key(name)]);
export const ONLINE = ["snapshot", "timestamp"];
export const team = (name, more = {}) => ({ name, keys: [key(name)], paths: [`${name}/**`], ...more });
export const daysFromNow = (days) => new Date(Date.now() + days * 86_400_000);

/** Thrown in place of a write, and of every call after it: what a store sees of a killed job. */
export class Killed extends Error {}

const WRITES = ["create", "swap", "upload", "copy", "remove", "removeBefore"];

export class Site extends Workspace {
  config = {
    store: "./repository",
    roles: Object.fromEntries(["root", "targets", ...ONLINE].map((role) => [role, { keys: [key(role)] }])),
    delegations: [],
  };

  /** Edits the config, and makes the key files that it newly names. */
  async configure(edit = (_config) => {}) {
    edit(this.config);
    this.write("tufseal.yml", stringify(this.config, { aliasDuplicateObjects: false }));
    const refs = [...Object.values(this.config.roles), ...this.config.delegations].flatMap(({ keys }) => keys);
    for (const ref of new Set(refs)) if (ref.endsWith(".pem")) await this.makeKey(ref);
    return this;
  }

  async makeKey(ref) {
    if (!this.exists(ref.slice(5).replace(/pem$/, "pub"))) await this.job("keyGenerate", { ref });
  }

  /** Writes a file for a target, and gives the arguments that sign it under that name. */
  file(name, content = name) {
    const slash = name.lastIndexOf("/");
    return {
      files: [this.write(`build/${content.replaceAll("/", "_")}/${name}`, content)],
      prefix: name.slice(0, slash + 1) || ".",
    };
  }

  /** Signs a target through the CLI. */
  sign(name, flags = [], content = name) {
    const { files, prefix } = this.file(name, content);
    return this.json(["sign", ...files, "--prefix", prefix, ...flags]);
  }

  /** The error of a run that must exit with 1 and leave the repository's metadata as it was. */
  async refused(args) {
    const before = this.tree("repository/metadata");
    const { code, stdout, stderr } = await this.run([...args, "--json"]);
    if (code !== 1) throw new Error(`tufseal ${args.join(" ")} ended with ${code}\n${stdout}${stderr}`);
    if (JSON.stringify(before) !== JSON.stringify(this.tree("repository/metadata")))
      throw new Error("metadata changed");
    return JSON.parse(stdout).error;
  }

  async names() {
    return (await this.job("list", {})).targets.map(({ name }) => name);
  }

  /** The live version of a role, unverified. */
  live(role) {
    const file = (name) => JSON.parse(this.read(`repository/metadata/${name}.json`));
    const timestamp = file("timestamp");
    if (role === "timestamp") return timestamp;
    if (role === "root") return file(`${timestamp.signed["x-tufseal"].root.version}.root`);
    const snapshot = file(`${timestamp.signed.meta["snapshot.json"].version}.snapshot`);
    return role === "snapshot" ? snapshot : file(`${snapshot.signed.meta[`${role}.json`].version}.${role}`);
  }

  publicKey(name) {
    return toPublicKey(createPrivateKey(readFileSync(this.path(`keys/${name}.pem`))));
  }

  /** Any body, signed with these key files. */
  signed(body, names) {
    const document = unsignedDocument(body);
    const signature = (name) => sign("sha256", document.message, this.read(`keys/${name}.pem`)).toString("hex");
    return withSignatures(
      document,
      names.map((name) => ({ keyid: keyId(this.publicKey(name)), sig: signature(name) })),
    );
  }

  /**
   * Runs an operation in this process, where a test can set the clock and step in around each of the store's writes.
   * `before` and `after` get a line such as "swap metadata/timestamp.json"; writes are made one at a time.
   */
  async job(name, { keys, ...input }, { now, before, after, events = [], confirm } = {}) {
    const host = {
      cwd: this.dir,
      env: this.env,
      now: () => now ?? new Date(),
      emit: (event) => events.push(event),
      confirm,
    };
    const session = await openSession({ keys: keys?.map(key), cache: "none" }, { config: undefined }, host);
    let queue = Promise.resolve();
    const watched = (store) =>
      new Proxy(store, {
        get(_, method) {
          if (typeof store[method] !== "function") return store[method];
          if (!WRITES.includes(method)) return store[method].bind(store);
          return (...args) => {
            const line = [
              method.replace("Before", ""),
              ...args.filter((one) => typeof one === "string").slice(0, method === "copy" ? 2 : 1),
            ].join(" ");
            // A hook that fails ends all writes. One that the store refuses does not.
            const turn = queue.then(async () => {
              await before?.(line);
              const [write] = await Promise.allSettled([store[method](...args)]);
              if (write.status === "fulfilled") await after?.(line);
              return write;
            });
            queue = turn;
            return turn.then((write) => (write.status === "fulfilled" ? write.value : Promise.reject(write.reason)));
          };
        },
      });
    try {
      return await runInSession(
        { ...session, store: async () => watched(await session.store()) },
        name,
        inputSchemas[name].parse(input),
      );
    } finally {
      await session.close();
    }
  }
}

/** A started repository with these delegations. */
export async function site(delegations, edit = (_config) => {}) {
  const created = await new Site().configure((config) => {
    config.delegations = delegations;
    edit(config);
  });
  await created.job("init", {});
  return created;
}

/** Hooks that run `action` once, before the first write that matches. */
export function once(pattern, action) {
  let done = false;
  return {
    async before(line) {
      if (done || !pattern.test(line)) return;
      done = true;
      await action();
    },
  };
}

export const killedAt = (pattern) => once(pattern, () => Promise.reject(new Killed()));
export const SWAP = /^swap metadata\/timestamp/;
