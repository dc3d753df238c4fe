// Publishes with tuf-js's models: STORE KEYS FOLDER. Verifies the repository, copies the folder's files in, and signs.
const { createHash, sign } = require("node:crypto");
const fs = require("node:fs");
const { createRequire } = require("node:module");
const { join } = require("node:path");

const { Metadata, MetaFile, Signature, TargetFile } = createRequire(require.resolve("tuf-js"))("@tufjs/models");

const [store, keys, folder] = process.argv.slice(2);
const fileOf = (role, version) => join(store, "metadata", `${role === "timestamp" ? "" : `${version}.`}${role}.json`);
const parse = (role, version) => Metadata.fromJSON(role, JSON.parse(fs.readFileSync(fileOf(role, version), "utf8")));
const root = parse("root", 1);
root.verifyDelegate("root", root);

function load(role, version) {
  const document = parse(role, version);
  root.verifyDelegate(role, document);
  return document;
}

function save(role, document) {
  const [keyID] = root.signed.roles[role].keyIDs;
  const key = fs.readFileSync(join(keys, `${role}.pem`));
  const version = ++document.signed.version;
  document.sign((bytes) => new Signature({ keyID, sig: sign("sha256", bytes, key).toString("hex") }), false);
  const bytes = Buffer.from(JSON.stringify(document.toJSON()));
  fs.writeFileSync(fileOf(role, version), bytes);
  return new MetaFile({ version, length: bytes.length });
}

const buffer = Buffer.allocUnsafe(1 << 20);

function describe(name) {
  const [hash, input] = [createHash("sha256"), fs.openSync(join(folder, name))];
  let length = 0;
  for (let count = fs.readSync(input, buffer); count > 0; count = fs.readSync(input, buffer)) {
    hash.update(buffer.subarray(0, count));
    length += count;
  }
  fs.closeSync(input);
  return new TargetFile({ path: name, length, hashes: { sha256: hash.digest("hex") } });
}

const timestamp = load("timestamp");
const snapshot = load("snapshot", timestamp.signed.snapshotMeta.version);
const targets = load("targets", snapshot.signed.meta["targets.json"].version);

for (const name of fs.readdirSync(folder)) {
  const target = describe(name);
  fs.copyFileSync(join(folder, name), join(store, "targets", `${target.hashes.sha256}.${name}`));
  targets.signed.addTarget(target);
}

snapshot.signed.meta["targets.json"] = save("targets", targets);
timestamp.signed.snapshotMeta = save("snapshot", snapshot);
save("timestamp", timestamp);
