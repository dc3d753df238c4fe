import { setTimeout as sleep } from "node:timers/promises";
import { workspace } from "../../test/support/cli.ts";
import { awsEnv, startS3, versitygw } from "../../test/support/s3.ts";
import { startProxy } from "../../test/support/store-proxy.ts";
import { openBao, VaultServer } from "../../test/support/vault.ts";
import { config, KIB, randomFiles } from "../fixtures.ts";
import { type Contender, race } from "../measure.ts";
import { tufseal } from "../publishers.ts";
import type { Row } from "../verdicts.ts";

const DELAY_MS = 50;
/** So long that no work between two requests, such as loading the S3 client, can pass for a wait. */
const COUNTING_DELAY_MS = 1000;
const PARALLEL_LIMIT = 16;
const WORK = `one release, Vault and S3 each ${DELAY_MS} ms away`;

interface Exchange {
  path: string;
  start: number;
  end: number;
}

/** Passes requests on to a loopback server, holds back each reply, and logs when each began and ended. */
async function delayed(upstream: string, log: Exchange[], delay: () => number) {
  const proxy = await startProxy(upstream);
  proxy.rule = async ({ url }, forward) => {
    const start = performance.now();
    const [answer] = await Promise.all([forward(), sleep(delay())]);
    log.push({ path: url, start, end: performance.now() });
    return answer;
  };
  return proxy;
}

/** The longest chain of requests in which each began after the one before had ended. */
function roundTrips(log: Exchange[]): number {
  let [length, free] = [0, 0];
  for (const { start, end } of log.toSorted((a, b) => a.end - b.end))
    if (start >= free) [length, free] = [length + 1, end];
  return length;
}

export const latency: Row = async (options) => {
  if (!openBao || !versitygw)
    return [{ work: WORK, timings: [], verdicts: [{ target: "every target", measured: "no server", met: undefined }] }];
  const [vault, s3] = await Promise.all([new VaultServer(openBao).start(), startS3()]);
  const log: Exchange[] = [];
  let delay = DELAY_MS;
  const farVault = await delayed(vault.address, log, () => delay);
  const farS3 = await delayed(s3.endpoint, log, () => delay);
  try {
    const started = async (prefix: string, more: object) => {
      const space = workspace({ ...awsEnv("admin"), VAULT_ADDR: farVault.url, VAULT_TOKEN: vault.rootToken });
      const store = { store: `s3://${await s3.newBucket()}/tuf`, s3: { endpoint: farS3.url }, ...more };
      const keyOf = (role: string) => `vault:${prefix}-${role}`;
      space.write("tufseal.yml", config([{ name: "releases", paths: ["**"] }], store, keyOf));
      await space.ok(["init"]);
      return space;
    };
    const logged = await started("logged", { history: { key: "vault:history" } });
    const unlogged = await started("unlogged", {});

    const runs: Exchange[][] = [];
    const release = (files: number, space = logged): Contender => ({
      name: files === 1 ? "tufseal, 1 file" : `tufseal, ${files} files`,
      prepare() {
        log.length = 0;
        const command = tufseal("sign", randomFiles(files, 4 * KIB), "--prefix", `v${runs.length}`);
        return { space, command, env: { HOME: workspace().home }, cleanUp: () => runs.push([...log]) };
      },
    });
    const timings = await race([release(1), release(PARALLEL_LIMIT)], 5, options);
    delay = COUNTING_DELAY_MS;
    const count = (space: typeof logged) => race([release(PARALLEL_LIMIT, space)], 1, { ...options, rounds: 1 });
    const withoutLog = await count(unlogged);
    const [tripsWithout, requestsWithout] = [roundTrips(log), log.length];
    const counted = await count(logged);
    const finished = [...timings, ...withoutLog, ...counted].every(({ outcome }) => outcome === "finished");
    const trips = roundTrips(log);
    const isMarked = log.some(({ path }) => path.includes("/secret/data/"));
    const signedWith = (run: Exchange[]) =>
      run.flatMap(({ path }) => /\/transit\/sign\/\w+-(\w+)/.exec(path)?.[1] ?? []);
    const signatures = [...new Set(runs.map((run) => signedWith(run).sort().join(", ")))].join("; ");
    const verdicts = [
      {
        target: "at most 12 round trips in sequence, with the watermark",
        measured: String(trips),
        met: finished && isMarked && trips <= 12,
      },
      {
        target: "no more round trips than without the log",
        measured: `${trips} and ${tripsWithout}, in ${log.length} and ${requestsWithout} requests`,
        met: finished && trips <= tripsWithout,
      },
      {
        target: "one Vault signature for each role and key",
        measured: signatures,
        met: signatures === "releases, snapshot, timestamp",
      },
    ];
    return [{ work: WORK, timings, verdicts }];
  } finally {
    await Promise.all([farVault.close(), farS3.close(), vault.stop(), s3.close()]);
  }
};
