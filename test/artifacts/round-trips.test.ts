import { describe, expect, test } from "vitest";
import { workspace } from "../support/cli.ts";
import { awsEnv, startS3, versitygw } from "../support/s3.ts";
import { type Exchange, type Rule, startProxy } from "../support/store-proxy.ts";
import { useVault, vaultProgram } from "../support/vault.ts";

const FILES = 16;
const PROBE = "PUT probe";

/** What one release asks of Vault and S3, round trip by round trip. */
const ROUNDS = [
  ["GET 1.root.json", "GET 2.root.json", "GET timestamp.json", "GET keys/tuf-snapshot", "GET keys/tuf-timestamp"],
  ["GET 1.snapshot.json", "GET store.moved", "GET watermark"],
  ["GET 1.targets.json"],
  ["GET 1.releases.json"],
  ["GET keys/tuf-releases"],
  [PROBE, PROBE, PROBE, PROBE, ...Array<string>(FILES).fill("PUT file")],
  [
    "POST sign/tuf-releases",
    PROBE,
    PROBE,
    PROBE,
    ...["releases", "root", "targets"].map((role) => `GET pending/${role}.json`),
  ],
  ["POST sign/tuf-snapshot", ...Array<string>(3).fill("DELETE probe")],
  ["POST sign/tuf-timestamp"],
  ["PUT 2.releases.json", "PUT 2.snapshot.json", "GET watermark"],
  ["PUT timestamp.json"],
  ["POST watermark"],
];

function nameOf({ method, url }: Exchange) {
  if (url.includes("/secret/data/")) return `${method} watermark`;
  const path = url.replace(/\?.*/, "").replace(/.*\/(metadata|transit|tuf(?=\/pending))\//, "");
  return `${method} ${path.replace(/.*\/targets\/.*/, "file").replace(/.*\.probe-.*/, "probe")}`;
}

/** Answers a round only once all of it has been asked, so no clock decides which requests are side by side. */
function lockStep(seen: string[][]): Rule {
  let waiting: { name: string; release(): void }[] = [];
  return async (exchange, forward) => {
    await new Promise<void>((release) => {
      waiting.push({ name: nameOf(exchange), release });
      if (waiting.length < (ROUNDS[seen.length]?.length ?? 1)) return;
      seen.push(waiting.map(({ name }) => name).sort());
      for (const request of waiting) request.release();
      waiting = [];
    });
    return forward();
  };
}

describe.skipIf(!vaultProgram || !versitygw)("with Vault and S3", () => {
  const vault = useVault();

  test("a release of 16 files takes 12 round trips, and one signature for each role", async ({ onTestFinished }) => {
    const s3 = await startS3();
    const [toVault, toS3] = await Promise.all([startProxy(vault.address), startProxy(s3.endpoint)]);
    onTestFinished(async () => void (await Promise.all([toVault.close(), toS3.close(), s3.close()])));
    const ws = workspace({ ...awsEnv("admin"), VAULT_ADDR: toVault.url, VAULT_TOKEN: vault.rootToken });
    const keys = (role: string) => ({ keys: [`vault:tuf-${role}`] });
    const config = {
      store: `s3://${await s3.newBucket()}/tuf`,
      s3: { endpoint: toS3.url },
      roles: Object.fromEntries(["root", "targets", "snapshot", "timestamp"].map((role) => [role, keys(role)])),
      delegations: [{ name: "releases", paths: ["**"], ...keys("releases") }],
    };
    ws.write("tufseal.yml", JSON.stringify(config));
    await ws.ok(["init"]);
    for (let index = 0; index < FILES; index++) ws.write(`out/${index}`, `content ${index}`);

    const seen: string[][] = [];
    toS3.rule = lockStep(seen);
    // No request waits for the upkeep of the token.
    toVault.rule = (exchange, forward) => (/auth\/token/.test(exchange.url) ? forward() : toS3.rule(exchange, forward));
    const { stderr, code } = await ws.run(["sign", "out"]);
    expect(seen, stderr).toEqual(ROUNDS.map((round) => round.toSorted()));
    expect(code).toBe(0);
  });
});
