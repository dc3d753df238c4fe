import { hasCode, TufsealError } from "../errors.ts";
import type { Host } from "../host.ts";
import { HttpClient } from "../net/client.ts";
import { gunzipped, saysGzip } from "../net/gzip.ts";
import { requireEncrypted } from "../net/plain-http.ts";
import { rangeStart, readBody, type StreamedReply, statusError } from "../net/reply.ts";
import { encodeSegment, isPlainRemote, shownUrl } from "../net/urls.ts";
import type { Settings } from "../schema/settings.ts";
import { loginHeaders } from "./http-login.ts";
import { parseLocation } from "./location.ts";
import type { Consume, Source, StoredFile, StorePath } from "./store.ts";

/** A shorter one is no credential, and masking it would blank common words out of a log. */
const SHORTEST_SECRET_QUERY = 8;

export interface HttpPlaces {
  /** The URL that has `metadata/` and `targets/` below it. */
  base?: string | undefined;
  metadata?: string | undefined;
  targets?: string | undefined;
  /** Serves whatever has no URL. */
  rest?: Source | undefined;
}

/** A repository on a web server. */
export class HttpSource implements Source {
  readonly location: string;
  readonly #client: HttpClient;
  readonly #folders = new Map<string, URL>();
  readonly #forbidden = new Set<string>();
  readonly #rest: Source | undefined;
  readonly #login: { origin: string; headers: Record<string, string> } | undefined;

  constructor({ base, metadata, targets, rest }: HttpPlaces, { http, trust }: Settings, host: Host) {
    const baseUrl = base === undefined ? undefined : webUrl(base, "store");
    if (baseUrl)
      for (const name of ["metadata", "targets", "pending", "downloads", "history"])
        this.#folders.set(name, below(baseUrl, name));
    if (metadata !== undefined) this.#folders.set("metadata", webUrl(metadata, "metadata_url"));
    if (targets !== undefined) this.#folders.set("targets", webUrl(targets, "targets_url"));
    const metadataUrl = this.#folders.get("metadata");
    if (!baseUrl && !rest && metadataUrl?.pathname.match(/\/metadata\/*$/))
      this.#folders.set("history", below(metadataUrl, "../history"));
    if (trust?.tofu && metadataUrl && isPlainRemote(metadataUrl)) {
      const fix = "use https://, or pin the root with trust.root or trust.root_sha256";
      throw new TufsealError("untrusted", `trust on first use needs HTTPS, unlike ${shownUrl(metadataUrl)}: ${fix}`);
    }
    for (const url of this.#folders.values()) {
      // A query may be a signature or a token.
      if (!url.search) continue;
      requireEncrypted(url, "a URL's query", { service: "http", allowed: http?.plain_http });
      if (url.search.length > SHORTEST_SECRET_QUERY) host.emit({ type: "secret", value: url.search.slice(1) });
    }
    const own = baseUrl ?? metadataUrl ?? this.#folders.get("targets");
    if (own && http) this.#login = { origin: own.origin, headers: loginHeaders(http, own, host) };
    const named = metadata === undefined ? baseUrl : metadataUrl;
    this.location = named ? shownUrl(named).replace(/\/$/, "") : (rest?.location ?? "");
    this.#rest = rest;
    this.#client = new HttpClient(host, { caCert: http?.ca_cert, timeout: http?.timeout });
  }

  async read(path: StorePath, maxBytes: number): Promise<StoredFile | undefined> {
    const url = this.#urlOf(path);
    if (!url) return this.#rest?.read(path, maxBytes);
    return this.#get(url, async (reply) => ({
      bytes: await readBody(saysGzip(reply) ? gunzipped(reply) : reply, maxBytes),
      tag: reply.headers.etag ?? "",
    }));
  }

  async download<T>(path: StorePath, consume: Consume<T>, held?: () => number) {
    const url = this.#urlOf(path);
    if (url) return this.#download(url, consume, held);
    if (this.#rest) return this.#rest.download(path, consume, held);
    throw new TufsealError("usage", "metadata_url is set, so downloading needs targets_url too");
  }

  denialOf(path: StorePath): TufsealError | undefined {
    const url = this.#urlOf(path);
    if (!url) return this.#rest?.denialOf?.(path);
    if (!this.#forbidden.has(url.href)) return undefined;
    const causes = "access to it is denied, or it is missing from a bucket that may not be listed";
    return new TufsealError("not-found", `${shownUrl(url)} answered with HTTP 403: ${causes}`);
  }

  async close(): Promise<void> {
    this.#client.close();
    await this.#rest?.close();
  }

  /** A host may have compressed an artifact, or only labelled one that is gzip itself. The signed hash tells which. */
  async #download<T>(url: URL, consume: Consume<T>, held?: () => number): Promise<T | undefined> {
    let labelled = false;
    const attempt = (unpack: boolean) =>
      this.#get(
        url,
        (reply) => {
          const start = rangeStart(reply.headers);
          labelled = saysGzip(reply) && start === 0;
          return consume((labelled && unpack ? gunzipped(reply) : reply).chunks, start);
        },
        held,
      );
    const likelyLabelOnly = /gz$/i.test(url.pathname);
    return attempt(!likelyLabelOnly).catch((error: unknown) => {
      if (!labelled || !hasCode(error, "mismatch")) throw error;
      return attempt(likelyLabelOnly).catch((other) => Promise.reject(hasCode(other, "mismatch") ? error : other));
    });
  }

  #get<T>(url: URL, consume: (reply: StreamedReply) => Promise<T>, from?: () => number): Promise<T | undefined> {
    const headers = this.#login?.origin === url.origin ? this.#login.headers : {};
    return this.#client.stream(url, { headers, from }, async (reply) => {
      if (reply.status === 403) this.#forbidden.add(url.href);
      else this.#forbidden.delete(url.href);
      if (reply.status === 200 || (from && reply.status === 206)) return consume(reply);
      if (from && reply.status === 416)
        throw new TufsealError("mismatch", `${shownUrl(url)} is shorter than was signed`);
      // A bucket answers 403 for a missing file to anyone who may not list it.
      if (reply.status === 403 || reply.status === 404) return undefined;
      throw statusError(
        reply,
        reply.status === 401 ? "check http.token, http.username and http.password, or http.headers" : undefined,
      );
    });
  }

  #urlOf(path: StorePath): URL | undefined {
    const [top = "", ...segments] = path.split("/");
    const folder = this.#folders.get(top);
    if (!folder) return undefined;
    // The metadata folder is flat: a slash there is part of a role's name.
    const names = top === "metadata" ? [segments.join("/")] : segments;
    if (names.some((name) => name === "." || name === ".."))
      throw new TufsealError("refused", `${JSON.stringify(path)} leads out of the repository`);
    return below(folder, names.map(encodeSegment).join("/"));
  }
}

function webUrl(text: string, setting: string): URL {
  if (parseLocation(text, "/", setting).kind === "http") return new URL(text);
  throw new TufsealError("usage", `${setting} must be an https:// or http:// URL`);
}

/** Keeps the query, which may be a signature that covers the whole folder. */
function below(folder: URL, path: string): URL {
  const url = new URL(folder);
  url.pathname = `${folder.pathname.replace(/\/+$/, "")}/${path}`;
  return url;
}
