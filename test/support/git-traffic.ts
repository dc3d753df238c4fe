import type { StoreProxy } from "./store-proxy.ts";

/** What the git server behind a proxy sends during `work`: its replies' bytes, and the packs and objects in them. */
export async function fetchedDuring(proxy: StoreProxy, work: () => Promise<unknown>) {
  const fetched = { bytes: 0, packBytes: 0, packs: 0, objects: 0 };
  const before = proxy.rule;
  proxy.rule = async (_exchange, forward) => {
    const answer = await forward();
    const body = Buffer.from(answer.body ?? "");
    const pack = body.includes("packfile\n") ? packIn(body) : undefined;
    fetched.bytes += body.length;
    if (pack) {
      fetched.packs++;
      fetched.packBytes += pack.length;
      fetched.objects += pack.readUInt32BE(8);
    }
    return answer;
  };
  await work().finally(() => (proxy.rule = before));
  return fetched;
}

/** A reply is lines that each start with their length in four hex digits. Those of the pack go on with the byte 1. */
function packIn(body: Buffer): Buffer {
  const parts: Buffer[] = [];
  for (let at = 0; at < body.length; ) {
    const length = Math.max(4, Number.parseInt(body.toString("latin1", at, at + 4), 16));
    if (length > 4 && body[at + 4] === 1) parts.push(body.subarray(at + 5, at + length));
    at += length;
  }
  return Buffer.concat(parts);
}
