import { createHash } from "node:crypto";
import { buffer } from "node:stream/consumers";
import { mapLimited } from "../../core/concurrency.ts";
import { run } from "../../core/index.ts";
import { HOSTED, isPull, playing } from "../../test/support/hosted-registries.ts";
import { imageRepository } from "../../test/support/sigstore.ts";
import { type Answer, type Exchange, listen } from "../../test/support/store-proxy.ts";
import { repository } from "../fixtures.ts";
import { count, type Row } from "../verdicts.ts";

const KEY = "file:keys/cosign.pem";

export const idleRefresh: Row = async ({ small }) => {
  const released = small ? 20 : 1000;
  const space = await repository([{ name: "releases", paths: ["**"] }]);
  await space.ok(["key", "generate", KEY]);
  const registry = await registryInMemory();
  try {
    const app = imageRepository(new URL(registry.url).host, "app");
    const tags = Array.from({ length: released }, (_, index) => `v${index}`);
    const images = await mapLimited(tags, 8, async (tag) => (await app.push(tag)).ref);
    await run("sign", { images, cosign_key: [KEY] }, { cwd: space.dir, env: { HOME: space.home } });

    registry.seen.length = 0;
    await space.ok(["refresh", "--cosign-key", KEY]);
    const [requests, pulls] = [registry.seen.length, registry.seen.filter(isPull).length];
    const verdicts = [
      { target: "no manifest GET", measured: String(pulls), met: pulls === 0 },
      { target: "at most 100 requests", measured: String(requests), met: requests <= 100 },
    ];
    return [{ work: `idle \`refresh\` with ${count(released)} released two-platform images`, timings: [], verdicts }];
  } finally {
    await registry.close();
  }
};

/** Under Quay's rules, whose list of tags has short pages. In memory, since the set-up takes 50 requests for each image. */
async function registryInMemory() {
  const rule = playing(HOSTED.Quay);
  const stored = new Map<string, Answer>();
  const seen: Pick<Exchange, "method" | "url">[] = [];
  const answer = async ({ method, url, headers, body }: Exchange): Promise<Answer> => {
    const reference = url.slice(url.lastIndexOf("/") + 1);
    if (method === "POST") return { status: 202, headers: { location: `${url}upload` } };
    if (method !== "PUT") return stored.get(reference) ?? { status: 404 };
    const digest = `sha256:${createHash("sha256").update(body).digest("hex")}`;
    const described = { "content-type": headers["content-type"], "docker-content-digest": digest };
    for (const name of [reference, digest]) stored.set(name, { status: 200, headers: described, body });
    return { status: 201, headers: described };
  };
  const server = await listen(async (incoming, response) => {
    const { method = "", url = "", headers } = incoming;
    const exchange = { method, url, headers, body: await buffer(incoming) };
    seen.push({ method, url });
    const reply = (await rule(exchange, () => answer(exchange))) as Answer;
    response.writeHead(reply.status, reply.headers).end(reply.body);
  });
  return { ...server, seen };
}
