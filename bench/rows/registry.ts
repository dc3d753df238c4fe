import { mapLimited } from "../../core/concurrency.ts";
import { run } from "../../core/index.ts";
import { HOSTED, isPull, playing } from "../../test/support/hosted-registries.ts";
import { Registry } from "../../test/support/registry.ts";
import { imageRepository } from "../../test/support/sigstore.ts";
import { startProxy } from "../../test/support/store-proxy.ts";
import { repository } from "../fixtures.ts";
import { count, type Row } from "../verdicts.ts";

const KEY = "file:keys/cosign.pem";

/** Under Quay's rules, since its list of tags has the shortest pages. */
export const idleRefresh: Row = async ({ small }) => {
  const released = small ? 20 : 1000;
  const space = await repository([{ name: "releases", paths: ["**"] }]);
  await space.ok(["key", "generate", KEY]);
  const registry = await new Registry().start({ deletes: true });
  const proxy = await startProxy(`http://${registry.host}`);
  try {
    proxy.rule = playing(HOSTED.Quay);
    const app = imageRepository(new URL(proxy.url).host, "app");
    const tags = Array.from({ length: released }, (_, index) => `v${index}`);
    const images = await mapLimited(tags, 8, async (tag) => (await app.push(tag)).ref);
    const host = { cwd: space.dir, env: { HOME: space.home } };
    await run("sign", { images, cosign_key: [KEY] }, host);

    proxy.seen.length = 0;
    await space.ok(["refresh", "--cosign-key", KEY]);
    const [requests, pulls] = [proxy.seen.length, proxy.seen.filter(isPull).length];
    const verdicts = [
      { target: "no manifest GET", measured: String(pulls), met: pulls === 0 },
      { target: "at most 100 requests", measured: String(requests), met: requests <= 100 },
    ];
    return [{ work: `idle \`refresh\` with ${count(released)} released two-platform images`, timings: [], verdicts }];
  } finally {
    await proxy.close();
    await registry.stop();
  }
};
