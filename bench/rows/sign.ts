import { readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { workspace } from "../../test/support/cli.ts";
import { discard, GIB, KIB, MIB, randomFiles, repositoryOf } from "../fixtures.ts";
import { type Contender, type Options, race, type Timing } from "../measure.ts";
import { notaryPublisher } from "../notary.ts";
import { peerPublishers } from "../peer-publishers.ts";
import { signer } from "../publishers.ts";
import { atMost, count, fasterThan, type Row, underMemory, untilOnDisk, type Verdict } from "../verdicts.ts";

/** tufseal exits once its files are on the disk and the peers before, so both ends are judged. */
const fasterThanAll = (target: string, factor: number, ours: Timing, peers: Timing[]) => [
  fasterThan(`${target}, until on disk`, factor, untilOnDisk(ours), peers.map(untilOnDisk)),
];

/** Either will do, since a fast disk leaves the hash as the limit and a slow one leaves no room. */
function nearTheDisk(ours: Timing, peers: Timing[], dd: Timing): Verdict {
  const python = peers.filter(({ name }) => name === "python-tuf").map(untilOnDisk);
  const both = [fasterThan("", 1.3, untilOnDisk(ours), python), atMost(1.1, untilOnDisk(ours), untilOnDisk(dd))];
  return {
    target: "until on disk, 1.3 × as fast as python-tuf or at most 1.1 × a flushed dd",
    measured: both.map(({ measured }) => measured).join("; "),
    met: both.some(({ met }) => met) || both[0]?.met,
  };
}

function openssl(folder: string): Contender {
  const command = ["openssl", "dgst", "-sha256", ...readdirSync(folder).map((name) => join(folder, name))];
  const space = workspace();
  return { name: "openssl dgst", prepare: () => ({ space, command }) };
}

/** What the disk alone takes for a folder's one file. */
function disk(folder: string): Contender {
  const input = `if=${join(folder, ...readdirSync(folder))}`;
  return {
    name: "dd conv=fsync",
    prepare() {
      const space = workspace();
      return { space, command: ["dd", input, "of=copy", "bs=2097152", "conv=fsync"], cleanUp: () => discard(space) };
    },
  };
}

async function againstPeers(folder: string, targets: number, options: Options) {
  const seed = await repositoryOf(targets);
  const notary = notaryPublisher(folder, targets);
  try {
    return await race([signer(seed, folder), ...peerPublishers(seed, folder), notary], 3, options);
  } finally {
    await notary.stop();
  }
}

const againstOpenssl = async (folder: string, options: Options) =>
  race([signer(await repositoryOf(0), folder, false), openssl(folder)], 5, options);

export const bigFile: Row = async (options) => {
  const size = options.small ? 64 * MIB : 2 * GIB;
  const folder = randomFiles(1, size);
  const work = `sign one file of ${count(size / MIB)} MiB`;
  const [hashing, base] = await againstOpenssl(folder, options);
  const [ours, ...peers] = await againstPeers(folder, 0, options);
  const [floor] = await race([disk(folder)], 3, options);
  rmSync(folder, { recursive: true });
  return [
    {
      work: `${work}, no copy`,
      timings: [hashing, base],
      verdicts: [atMost(1.25, hashing, base), underMemory(150, hashing)],
    },
    { work, timings: [ours, ...peers, floor], verdicts: [nearTheDisk(ours, peers, floor), underMemory(150, ours)] },
  ];
};

export const severalFiles: Row = async (options) => {
  const size = (options.small ? 16 : 256) * MIB;
  const folder = randomFiles(8, size);
  const [ours, base] = await againstOpenssl(folder, options);
  rmSync(folder, { recursive: true });
  return [
    { work: `sign 8 files of ${size / MIB} MiB, no copy`, timings: [ours, base], verdicts: [atMost(0.75, ours, base)] },
  ];
};

export const smallFiles: Row = async (options) => {
  const files = options.small ? 200 : 10_000;
  const [ours, ...peers] = await againstPeers(randomFiles(files, 4 * KIB), 0, options);
  const verdicts = fasterThanAll("as fast as every peer", 1, ours, peers);
  return [{ work: `sign ${count(files)} files of 4 KiB`, timings: [ours, ...peers], verdicts }];
};

export const largeRole: Row = async (options) => {
  const targets = options.small ? 1000 : 100_000;
  const [ours, ...peers] = await againstPeers(randomFiles(1, 4 * KIB), targets, options);
  const verdicts = fasterThanAll("5 × as fast as every peer", 5, ours, peers);
  return [{ work: `add one file to a role of ${count(targets)} targets`, timings: [ours, ...peers], verdicts }];
};
