// A stand-in for GitHub's REST API, its asset host and the runner's OIDC endpoint, laid out as on an Enterprise Server.
import { generateKeyPairSync, sign } from "node:crypto";
import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";

export const REPOSITORY = "example/app";
export const JOB_TOKEN = "ghs_jobTokenOfTheStandIn";
export const OIDC_ISSUER = "https://token.actions.githubusercontent.com";
const REQUEST_TOKEN = "requestTokenOfTheStandIn";
const MOST_PER_PAGE = 100;

export interface Asset {
  name: string;
  content: string | Buffer;
  /** Fields of the listing that differ from the truth. */
  listed?: Record<string, unknown>;
}

/** The permission that each part of the API asks of a job's token. */
const SCOPES = {
  releases: "contents",
  issues: "pull-requests",
  environments: "actions",
  actions: "actions",
  pages: "pages",
};

export class GitHub {
  private readonly keys = generateKeyPairSync("ec", { namedCurve: "P-256" });
  private readonly servers: Server[] = [];
  private readonly assets: Asset[] = [];
  private readonly releases: { id: number; tag_name: string; draft: boolean; assets: number[] }[] = [];
  private assetHost = "";
  url = "";
  /** Verifies the identity tokens: Vault's `jwt_validation_pubkeys`. */
  readonly publicKey = this.keys.publicKey.export({ type: "spki", format: "pem" }) as string;
  readonly comments: { id: number; issue: number; body: string; user: { login: string; type: string } }[] = [];
  readonly requests: { host: "api" | "assets"; method: string; path: string; authorization?: string }[] = [];
  /** The identity tokens handed out. */
  readonly issued: { audience: string; token: string }[] = [];
  /** Plays the token of a pull request from a fork. */
  readOnly = false;
  /** The running job's `permissions`. Without them the token may do everything. */
  permissions?: Record<string, string>;
  /** Each environment's rule. GitHub makes any other on first use, with no rule. */
  readonly environments: Record<string, { reviewers: string[]; prevent_self_review: boolean }> = {};
  /** The run's review history. An administrator's bypass has the state `skipped`. */
  reviews: { environment: string; login: string; state?: string }[] = [];
  hasPages = true;
  /** Plays a private repository on Free, Pro or Team, whose environments cannot have reviewers. */
  lacksReviewers = false;
  /** Answers in the stand-in's place when it returns true. */
  intercept?: (request: IncomingMessage, response: ServerResponse) => boolean;

  static async start() {
    const github = new GitHub();
    github.url = await github.listen("api", (request, response, url) => github.api(request, response, url));
    github.assetHost = await github.listen("assets", (_, response, url) => {
      response.end(github.assets[Number(url.pathname.slice(1))].content);
    });
    return github;
  }

  stop() {
    for (const server of this.servers) server.close().closeAllConnections();
  }

  release(tag: string, assets: Asset[], draft = false) {
    const release = {
      id: this.releases.length + 1,
      tag_name: tag,
      draft,
      assets: assets.map((asset) => this.assets.push(asset) - 1),
    };
    this.releases.push(release);
    return release;
  }

  upload(release: { assets: number[] }, asset: Asset) {
    release.assets.push(this.assets.push(asset) - 1);
  }

  /** What the runner sets under `id-token: write`, for a job whose token has these claims. */
  identityEnv(claims: Record<string, string>) {
    return {
      ACTIONS_ID_TOKEN_REQUEST_URL: `${this.url}/oidc?claims=${encodeURIComponent(JSON.stringify(claims))}`,
      ACTIONS_ID_TOKEN_REQUEST_TOKEN: REQUEST_TOKEN,
    };
  }

  private async listen(host: "api" | "assets", handle: (q: IncomingMessage, r: ServerResponse, url: URL) => unknown) {
    const server = createServer((request, response) => {
      const url = new URL(request.url as string, `http://${request.headers.host}`);
      const { authorization } = request.headers;
      this.requests.push({ host, method: request.method as string, path: url.pathname, authorization });
      if (!this.intercept?.(request, response)) handle(request, response, url);
    });
    this.servers.push(server);
    await new Promise<void>((resolve) => server.listen(0, "127.0.0.1", resolve));
    return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  }

  private async api(request: IncomingMessage, response: ServerResponse, url: URL) {
    const json = (status: number, body: unknown, headers = {}) =>
      response.writeHead(status, { "content-type": "application/json", ...headers }).end(JSON.stringify(body));
    const page = (items: unknown[]) => {
      const size = Math.min(Number(url.searchParams.get("per_page") ?? 30), MOST_PER_PAGE);
      const number = Number(url.searchParams.get("page") ?? 1);
      url.searchParams.set("page", String(number + 1));
      const link = number * size < items.length ? { link: `<${url}>; rel="next"` } : {};
      return json(200, items.slice((number - 1) * size, number * size), link);
    };
    const token = request.headers.authorization?.split(" ")[1];
    if (url.pathname === "/oidc") return token === REQUEST_TOKEN ? json(200, this.identity(url)) : json(401, {});
    // A private repository is "not found" to anyone else.
    if (token !== JOB_TOKEN) return json(404, { message: "Not Found" });
    if (request.method !== "GET" && this.readOnly) {
      return json(403, { message: "Resource not accessible by integration" });
    }

    const path = url.pathname.replace(/^\/api\/v3\/repos\/example\/[^/]+\//, "");
    const level = this.permissions ? this.permissions[SCOPES[path.split("/")[0]]] : "write";
    if (level !== "write" && !(level === "read" && request.method === "GET")) {
      return json(403, { message: "Resource not accessible by integration" });
    }
    const id = Number(/\/(\d+)/.exec(path)?.[1]);
    switch (
      `${request.method} ${path.replace(/(tags|environments|workflows)\/[^/]*/, "$1/NAME").replace(/\/\d+/, "/ID")}`
    ) {
      case "GET releases":
        return page(this.releases);
      case "GET releases/tags/NAME": {
        const tag = decodeURIComponent(path.slice("releases/tags/".length));
        const release = this.releases.find((one) => one.tag_name === tag && !one.draft);
        return release ? json(200, release) : json(404, { message: "Not Found" });
      }
      case "GET releases/ID/assets":
        return page(this.releases[id - 1].assets.map((asset) => this.listing(asset)));
      case "GET releases/assets/ID":
        if (request.headers.accept !== "application/octet-stream") return json(200, this.listing(id));
        return response.writeHead(302, { location: `${this.assetHost}/${id}` }).end();
      case "GET issues/ID/comments":
        return page(this.comments.filter((comment) => comment.issue === id));
      case "POST issues/ID/comments":
      case "PATCH issues/comments/ID": {
        const { body } = JSON.parse(await text(request));
        if (body.length > 65_536) return json(422, { message: "Body is too long (maximum is 65536 characters)" });
        const user = { login: "github-actions[bot]", type: "Bot" };
        if (request.method === "POST") this.comments.push({ id: this.comments.length + 1, issue: id, body, user });
        else this.comments[id - 1].body = body;
        return json(200, {});
      }
      case "GET environments/NAME": {
        const rule = this.lacksReviewers ? undefined : this.environments[path.slice("environments/".length)];
        const reviewers = rule?.reviewers.map((login) => ({ type: "User", reviewer: { login } }));
        return json(200, { protection_rules: rule ? [{ type: "required_reviewers", ...rule, reviewers }] : [] });
      }
      case "GET actions/runs/ID/approvals":
        return json(
          200,
          this.reviews.map(({ environment, login, state = "approved" }) => {
            return { state, user: { login }, environments: [{ name: environment }] };
          }),
        );
      case "PUT actions/workflows/NAME/enable":
        return response.writeHead(204).end();
      case "POST pages/builds":
        return this.hasPages ? json(201, { status: "queued" }) : json(404, { message: "Not Found" });
      default:
        return json(404, { message: "Not Found" });
    }
  }

  private listing(id: number) {
    const { name, content, listed } = this.assets[id];
    return {
      id,
      name,
      state: "uploaded",
      updated_at: "2020-01-01T00:00:00Z",
      size: Buffer.byteLength(content),
      digest: null,
      ...listed,
    };
  }

  private identity(url: URL) {
    const claims = JSON.parse(url.searchParams.get("claims") as string);
    const audience = url.searchParams.get("audience") ?? `https://github.com/${claims.repository_owner}`;
    const now = Math.floor(Date.now() / 1000);
    const token = this.token({ aud: audience, iat: now, nbf: now - 60, exp: now + 600, ...claims });
    this.issued.push({ audience, token });
    return { value: token };
  }

  /** An identity token with exactly these claims. */
  token(claims: Record<string, unknown>) {
    const body = [
      { alg: "ES256", typ: "JWT" },
      { iss: OIDC_ISSUER, ...claims },
    ]
      .map((part) => Buffer.from(JSON.stringify(part)).toString("base64url"))
      .join(".");
    const signature = sign("sha256", Buffer.from(body), { key: this.keys.privateKey, dsaEncoding: "ieee-p1363" });
    return `${body}.${signature.toString("base64url")}`;
  }
}
