// What happens to the store behind tufseal's back.
import { createHash, createPublicKey, sign } from "node:crypto";
import { readdirSync, readFileSync, rmSync, utimesSync } from "node:fs";
import { isDeepStrictEqual } from "node:util";
import { canonicalText } from "../../../support/simulator-keys.ts";
import { FORGED, hashOf, nameOf } from "../facts.ts";
import { namesOf, TEAMS, teamOf } from "../layout.ts";
import { type Play, stepKind } from "../play.ts";
import { pick, place } from "../step.ts";
import { hasMetadata, readMetadata, readQueues } from "../store.ts";

const delegated = ({ judge }: Play) => [...judge.stored.roles.keys()].filter((role) => TEAMS.includes(teamOf(role)));

export function put({ world }: Play, path: string, text: string): void {
  world.write(`repository/${path}`, text);
  utimesSync(world.path(`repository/${path}`), new Date(world.now), new Date(world.now));
}

/** The names and folders whose withdrawal the version before, under the same keys, does not record too. */
function onlyRecordedIn(store: string, role: string, version: number): string[] {
  const [current, earlier] = [version, version - 1].map((one) =>
    hasMetadata(store, `${one}.${role}`) ? readMetadata(store, `${one}.${role}`) : undefined,
  );
  const signersOf = (file) => file?.signatures.map(({ keyid }) => keyid).sort();
  const recordsOf = (file) => file.signed["x-tufseal"].withdrawn ?? {};
  const kept = isDeepStrictEqual(signersOf(earlier), signersOf(current)) ? recordsOf(earlier) : {};
  return Object.entries(recordsOf(current)).flatMap(([key, list]) => (isDeepStrictEqual(list, kept[key]) ? [] : [key]));
}

export const loseRoleFile = stepKind({
  weight: 1,
  choices: { at: place },
  async play(play, { at }) {
    const { judge, world } = play;
    const role = pick(delegated(play), at);
    if (!role) return;
    const version = judge.stored.versions.get(role);
    play.log.push(`${version}.${role}.json is lost`);
    judge.damage.add(`${version}.${role}`);
    // Bins, with their records, go with the file that lays them out.
    const hasBins = delegated(play).some((other) => other !== role && teamOf(other) === role);
    const withdrawn = hasBins ? namesOf(role) : onlyRecordedIn(world.store, role, version);
    judge.ledger.forget((one) => withdrawn.some((key) => nameOf(one).startsWith(key)));
    rmSync(world.path(`repository/metadata/${version}.${role}.json`));
    judge.history = judge.history.filter(({ stored }) => stored.versions.get(role) !== version);
    await judge.check({ done: { mayBreak: namesOf(teamOf(role)) } });
  },
});

/** A writer with the store and the online keys, as every release job has, lists a role that its team has not signed. */
export const forge = stepKind({
  weight: 1,
  choices: { at: place },
  async play(play, { at }) {
    const { root, timestamp, roles } = structuredClone(play.judge.stored);
    const role = pick(delegated(play), at);
    if (!role || timestamp["x-tufseal"].root.version !== root.version) return;
    const body = roles.get(role);
    for (const name of namesOf(teamOf(role))) {
      body.targets[name] = { length: FORGED.length, hashes: { sha256: hashOf(FORGED) } };
      put(play, `targets/${name.replace(/[^/]*$/, (base) => `${hashOf(FORGED)}.${base}`)}`, FORGED);
    }
    publishByHand(play, role, body, []);
    play.judge.damage.add(`${body.version}.${role}`);
    play.log.push(`the online keys list an unsigned ${body.version}.${role}.json`);
    await play.judge.check({ done: { mayBreak: namesOf(teamOf(role)) } });
  },
});

type Signer = { keyid: string; pem: string };

export const signersIn = (keyids: string[], keys): Signer[] =>
  keyids.map((keyid) => ({ keyid, pem: keys[keyid].keyval.public }));

/** Writes a role's next version without tufseal, with a snapshot and a timestamp for it. */
export function publishByHand(play: Play, role: string, body, signers: Signer[]): void {
  const { root, timestamp, snapshot } = structuredClone(play.judge.stored);
  const online = (name: string) => signersIn(root.roles[name].keyids, root.keys);
  snapshot.meta[`${role}.json`] = writeNext(play, role, body, signers);
  timestamp.meta["snapshot.json"] = writeNext(play, "snapshot", snapshot, online("snapshot"));
  writeNext(play, "timestamp", timestamp, online("timestamp"));
}

/** Gives the entry for the role above. */
function writeNext(play: Play, role: string, signed, signers: Signer[]) {
  // A publisher with a cache would refuse a timestamp that does not follow the one that it saw.
  const before = play.judge.stored[role] ?? play.judge.stored.roles.get(role);
  const previous = { version: signed.version, sha256: sha256(canonicalText(before)) };
  do signed.version++;
  while (hasMetadata(play.world.store, `${signed.version}.${role}`));
  signed["x-tufseal"].previous = previous;
  const signatures = signers.map(({ keyid, pem }) => {
    const key = privateKey(play, role, pem);
    return { keyid, sig: sign("sha256", Buffer.from(canonicalText(signed)), key).toString("hex") };
  });
  const text = JSON.stringify({ signatures, signed });
  put(play, `metadata/${role === "timestamp" ? role : `${signed.version}.${role}`}.json`, text);
  return { version: signed.version, length: Buffer.byteLength(text), hashes: { sha256: sha256(text) } };
}

const sha256 = (data: string | Buffer) => createHash("sha256").update(data).digest("hex");

function privateKey({ world }: Play, role: string, publicPem: string): Buffer {
  const files = readdirSync(world.path("keys")).filter((file) => file.startsWith(role) && file.endsWith(".pem"));
  const keys = files.map((file) => readFileSync(world.path(`keys/${file}`)));
  return keys.find((key) => createPublicKey(key).equals(createPublicKey(publicPem)));
}

const copies = new WeakMap<Play, Map<string, string>>();

/** A writer with no key copies `pending/`, and later puts it back over the queues that have been emptied since. */
export const replayQueue = stepKind({
  weight: 2,
  choices: {},
  async play(play) {
    const queues = readQueues(play.world.store);
    const emptied = (file: string) => !queues.get(file)?.includes('"digest"');
    const old = [...(copies.get(play) ?? [])].filter(([file, text]) => emptied(file) && text.includes('"digest"'));
    copies.set(play, queues);
    if (old.length === 0) return;
    for (const [file, text] of old) put(play, `pending/${file}`, text);
    play.log.push(`pending/ gets back its old ${old.map(([file]) => file)}`);
    await play.judge.check({});
  },
});
