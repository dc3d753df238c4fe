// The programs that enforce image signatures, and a registry with the referrers API. Importing this installs them.
import { createHash } from "node:crypto";
import { afterAll, beforeAll } from "vitest";
import { type Workspace, workspace } from "./cli.ts";
import { type Daemon, startDaemon } from "./registry-daemon.ts";
import { condaTool, goTool } from "./tools.ts";

export const cosign = await condaTool("cosign", "cosign==3.0.4");
// Debian builds its own without Sigstore support.
export const skopeo = await condaTool("skopeo", "skopeo==1.22.0");
export const kyverno = await condaTool("kyverno", "kyverno-cli==1.17.1");
export const olareg = await goTool("olareg", "github.com/olareg/olareg/cmd/olareg@v0.2.2");

/** Go never sends loopback through a proxy, so with one that is not there a peer can reach nothing else. */
const LOOPBACK_ONLY = { HTTPS_PROXY: "http://127.0.0.1:1", HTTP_PROXY: "http://127.0.0.1:1" };

export function runVerifier(space: Workspace, command: (string | undefined)[], env = {}) {
  return space.spawn(command as string[], { env: { ...LOOPBACK_ONLY, ...env } }).done;
}

/** cosign's flags for a key alone: no transparency log, and no trusted root to fetch. */
export function offline(space: Workspace, key: string) {
  const root = { mediaType: "application/vnd.dev.sigstore.trustedroot+json;version=0.1" };
  const file = space.write("trusted-root.json", JSON.stringify(root));
  return ["--key", key, "--insecure-ignore-tlog", "--trusted-root", file];
}

export function useReferrersRegistry() {
  const registry = { host: "" };
  let daemon: Daemon;
  beforeAll(async () => {
    const serve = (host: string) => {
      const place = ["--addr", "127.0.0.1", "--port", host.split(":")[1] as string];
      return [olareg as string, "serve", ...place, "--store-type", "mem", "--api-delete"];
    };
    const answers = (_log: string, host: string) => fetch(`http://${host}/v2/`).then(Boolean, () => false);
    daemon = await startDaemon(workspace().home, serve, answers);
    registry.host = daemon.host;
  });
  afterAll(() => daemon?.stop());
  return registry;
}

const MANIFEST = "application/vnd.oci.image.manifest.v1+json";
const INDEX = "application/vnd.oci.image.index.v1+json";

/** One repository of a registry that asks for no log-in. Shares no code with the product. */
export function imageRepository(host: string, path: string) {
  const base = `http://${host}/v2/${path}/`;
  const describe = (mediaType: string, text: string) => {
    return { mediaType, size: text.length, digest: `sha256:${createHash("sha256").update(text).digest("hex")}` };
  };
  async function put(url: URL, type: string, body: string) {
    const reply = await fetch(url, { method: "PUT", headers: { "content-type": type }, body });
    if (!reply.ok) throw new Error(`PUT ${url}: ${reply.status} ${await reply.text()}`);
  }
  async function putBlob(mediaType: string, text: string) {
    const started = await fetch(`${base}blobs/uploads/`, { method: "POST" });
    const url = new URL(started.headers.get("location") as string, base);
    url.searchParams.set("digest", describe(mediaType, text).digest);
    await put(url, "application/octet-stream", text);
    return describe(mediaType, text);
  }
  async function putManifest(manifest: { mediaType: string; [field: string]: unknown }, tag?: string) {
    const text = JSON.stringify({ schemaVersion: 2, ...manifest });
    const descriptor = describe(manifest.mediaType, text);
    await put(new URL(`manifests/${tag ?? descriptor.digest}`, base), manifest.mediaType, text);
    return descriptor;
  }
  const get = (path: string) => fetch(base + path, { headers: { accept: `${MANIFEST}, ${INDEX}` } });

  return {
    name: `${host}/${path}`,
    putManifest,
    manifest: (reference: string) =>
      get(`manifests/${reference}`).then((reply) => (reply.ok ? reply.json() : undefined)),
    blob: (digest: string) => get(`blobs/${digest}`).then((reply) => reply.json()),
    /** The tags that hold signatures. */
    signatureTags: async (): Promise<string[]> =>
      (((await (await get("tags/list")).json()) as { tags?: string[] }).tags ?? [])
        .filter((tag) => tag.startsWith("sha256-"))
        .sort(),
    /** An image with one platform for each of `contents`. Equal contents give equal manifests. */
    async push(tag: string, contents = [`${tag} amd64`, `${tag} arm64`]) {
      const manifests = [];
      for (const [index, content] of contents.entries()) {
        const platform = { os: "linux", architecture: ["amd64", "arm64"][index] };
        const layer = await putBlob("application/vnd.oci.image.layer.v1.tar", content);
        const settings = { ...platform, rootfs: { type: "layers", diff_ids: [layer.digest] } };
        const config = await putBlob("application/vnd.oci.image.config.v1+json", JSON.stringify(settings));
        manifests.push({ ...(await putManifest({ mediaType: MANIFEST, config, layers: [layer] })), platform });
      }
      const { digest } = await putManifest({ mediaType: INDEX, manifests }, tag);
      const sigTags = [digest, ...manifests.map((one) => one.digest)].map((one) => `${one.replace(":", "-")}.sig`);
      return { ref: `${host}/${path}:${tag}`, pinned: `${host}/${path}@${digest}`, digest, sigTags };
    },
  };
}
