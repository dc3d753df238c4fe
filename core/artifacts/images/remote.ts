import { hasCode, TufsealError } from "../../errors.ts";
import type { JsonObject } from "../../json.ts";
import { LIMITS } from "../../limits.ts";
import { sha256 } from "../../metadata/canonical.ts";
import type { HttpClient, HttpRequest } from "../../net/client.ts";
import type { Reply } from "../../net/reply.ts";
import type { Login } from "./login.ts";
import { descriptorsIn, looseJson, MANIFEST_TYPES, OCI_INDEX, sha256Of } from "./manifest.ts";

const MOST_PAGES = 1000;
/** How registries say that they have no referrers API. */
const NO_REFERRERS = new Set([400, 404, 405, 406]);
const READ = {
  headers: { accept: MANIFEST_TYPES.join(", "), "cache-control": "no-cache" },
  maxBytes: LIMITS.manifestBytes,
};

/** The registry lets nobody write to a tag that exists. */
export class ImmutableTag extends TufsealError {
  /** As on ECR, the rule does not stop the tag from being deleted and made anew. */
  get allowsDeleting(): boolean {
    return this.message.includes("TAG_INVALID");
  }
}

/** One repository of a registry, through the OCI distribution API. Digests are in hex. */
export class RemoteRepository {
  private readonly uploads = new Map<string, Promise<void>>();

  constructor(
    readonly name: string,
    private readonly base: URL,
    /** One for each kind of access, so that a reader never asks for more than `pull`. */
    private readonly logins: Record<"pull" | "push" | "delete", Login>,
    private readonly http: HttpClient,
  ) {}

  /** `reference` is a tag or `sha256:…`. Undefined if there is none. */
  async manifest(reference: string): Promise<Reply | undefined> {
    const reply = await this.get(`manifests/${reference}`);
    return reply.status === 404 ? undefined : expect(this.logins.pull, reply, 200);
  }

  /** The digest that a reference stands for. Docker Hub counts a GET as a pull, but not this. */
  async digestOf(reference: string): Promise<string | undefined> {
    const reply = await this.get(`manifests/${reference}`, { method: "HEAD" });
    if (reply.status === 404) return undefined;
    const digest = sha256Of({ digest: expect(this.logins.pull, reply, 200).headers["docker-content-digest"] });
    const body = digest ? undefined : (await this.manifest(reference))?.body;
    return digest ?? (body && sha256(body));
  }

  async requireManifest(reference: string, image: string): Promise<Buffer> {
    const reply = await this.get(`manifests/${reference}`);
    if (reply.status !== 404) return expect(this.logins.pull, reply, 200).body;
    throw new TufsealError("not-found", `the registry has no image ${image}${this.logins.pull.quote(reply)}`);
  }

  /** Undefined if it is absent, or has other bytes. */
  async blob(digest: string): Promise<Buffer | undefined> {
    const reply = await this.get(`blobs/sha256:${digest}`, { maxBytes: LIMITS.registryBlobBytes });
    return reply.status !== 404 && sha256(expect(this.logins.pull, reply, 200).body) === digest
      ? reply.body
      : undefined;
  }

  async tags(): Promise<string[]> {
    const first = await this.get("tags/list?n=1000");
    const pages = first.status === 404 ? [] : await this.pagesFrom(first);
    return pages.flatMap(({ tags }) => (Array.isArray(tags) ? tags.filter((tag) => typeof tag === "string") : []));
  }

  /** Undefined on a registry without the referrers API. */
  async referrers(digest: string): Promise<JsonObject[] | undefined> {
    const first = await this.get(`referrers/sha256:${digest}`);
    const isOtherPage = first.status === 200 && !first.headers["content-type"]?.startsWith(OCI_INDEX);
    if (NO_REFERRERS.has(first.status) || isOtherPage) return undefined;
    return (await this.pagesFrom(first)).flatMap((page) => descriptorsIn(page, "manifests"));
  }

  /** Sends each blob once. While a registry stores one again, it can refuse the manifests that name it. */
  putBlob(bytes: Buffer): Promise<void> {
    const digest = sha256(bytes);
    const upload =
      this.uploads.get(digest) ??
      this.upload(bytes, digest).catch((error: unknown) => {
        this.uploads.delete(digest);
        throw error;
      });
    this.uploads.set(digest, upload);
    return upload;
  }

  private async upload(bytes: Buffer, digest: string): Promise<void> {
    const started = expect(this.logins.push, await this.push("blobs/uploads/", { method: "POST", body: "" }), 202);
    const { location } = started.headers;
    if (!location || !URL.canParse(location, started.url.href))
      throw this.logins.push.failure(started, "it names no place to upload to");
    const url = new URL(location, started.url);
    url.search += `${url.search ? "&" : ""}digest=sha256:${digest}`;
    const headers = { "content-type": "application/octet-stream" };
    const request = { method: "PUT", headers, body: bytes, maxBytes: LIMITS.manifestBytes };
    // Another host has no claim on the registry's log-in.
    const client = url.origin === this.base.origin ? this.logins.push : this.http;
    expect(this.logins.push, await client.request(url, request), 201);
  }

  /** False if the registry heeds conditions, and this one does not hold. */
  async putManifest(reference: string, mediaType: string, bytes: Buffer, condition?: HttpRequest["headers"]) {
    const headers = { "content-type": mediaType, ...condition };
    // Sent again after a pause, a write to a tag could undo another signer's.
    const retry = reference.startsWith("sha256:");
    try {
      const reply = await this.push(`manifests/${reference}`, { method: "PUT", headers, body: bytes, retry });
      if (reply.status === 412 && condition) return false;
      return Boolean(expect(this.logins.push, reply, 201, 200));
    } catch (error) {
      // Harbor answers 412, ECR answers TAG_INVALID, and the others have only their words in common.
      const isImmutable = hasCode(error, "store") && /HTTP 412|says: .*(?:TAG_INVALID|immutab)/i.test(error.message);
      throw isImmutable && !retry ? new ImmutableTag("refused", error.message) : error;
    }
  }

  /** Deletes a tag, or with `sha256:…` a manifest and its tags. Gives the registry's refusal, since many allow neither. */
  async delete(reference: string): Promise<string | undefined> {
    const url = new URL(`manifests/${reference}`, this.base);
    try {
      const reply = await this.logins.delete.request(url, { ...READ, method: "DELETE", retry: true });
      return void expect(this.logins.delete, reply, 202, 200, 204, 404);
    } catch (error) {
      if (hasCode(error, "store")) return error.message;
      throw error;
    }
  }

  /** Whichever way the registry allows. False if the tag still stands for that digest. */
  async deleteTag(tag: string, digest: string): Promise<boolean> {
    // By digest first, which spares a manifest that someone has put under the tag since.
    const refusal = await this.delete(`sha256:${digest}`);
    if ((await this.digestOf(tag)) !== digest) return true;
    // Artifact Registry deletes a manifest only once it has no tag.
    if ((await this.delete(tag)) || (await this.digestOf(tag)) === digest) return false;
    if (refusal) await this.delete(`sha256:${digest}`);
    return true;
  }

  private get(path: string, request: HttpRequest & { maxBytes?: number } = {}): Promise<Reply> {
    return this.logins.pull.request(new URL(path, this.base), { ...READ, ...request });
  }

  private push(path: string, request: HttpRequest): Promise<Reply> {
    return this.logins.push.request(new URL(path, this.base), { retry: true, ...request, maxBytes: READ.maxBytes });
  }

  private async pagesFrom(first: Reply): Promise<JsonObject[]> {
    const pages: JsonObject[] = [];
    for (let reply = first; pages.length < MOST_PAGES; ) {
      const page = looseJson(expect(this.logins.pull, reply, 200).body);
      if (!page) throw this.logins.pull.failure(reply, "it is not a JSON list");
      pages.push(page);
      const next = /<([^>]+)>\s*;\s*rel="?next/.exec(String(reply.headers.link ?? ""))?.[1];
      if (!next) return pages;
      // Only the query, so that the log-in stays with this registry.
      reply = await this.get(`${first.url.pathname}?${next.split("?")[1] ?? ""}`);
    }
    throw new TufsealError("limit", `a list in ${this.name} has over ${MOST_PAGES} pages`);
  }
}

function expect(login: Login, reply: Reply, ...statuses: number[]): Reply {
  if (statuses.includes(reply.status)) return reply;
  throw login.failure(reply);
}
