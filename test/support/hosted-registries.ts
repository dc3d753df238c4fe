// What hosted registries refuse, played in front of Debian's docker-registry, which allows everything.
import type { Answer, Exchange, Rule } from "./store-proxy.ts";

export interface RegistryRules {
  /** It lists an image's referrers itself, so no tag does. */
  referrers?: boolean;
  /** The most tags on one page of the list. */
  pageSize?: number;
  /** A DELETE needs a token, and its challenge names these actions. */
  deleteScope?: "pull,push" | "delete";
  /** The token service refuses a scope with `delete` in it. */
  refusesDeleteScope?: boolean;
  /** It deletes a tag and leaves the manifest. */
  deletesTags?: boolean;
  needsLayer?: boolean;
  /** The refusals to delete any manifest, to delete one that has a tag, and to write to a tag that exists. */
  onDelete?: Answer;
  onDeleteTagged?: Answer;
  onOverwrite?: Answer;
}

const json = (status: number, body: unknown, headers = {}): Answer => {
  return { status, headers: { "content-type": "application/json", ...headers }, body: JSON.stringify(body) };
};
export const refusal = (status: number, code: string, message: string) => json(status, { errors: [{ code, message }] });

const IMMUTABLE = refusal(412, "PRECONDITION", "Failed to process request due to the tag configured as immutable.");
const ECR = { referrers: true, needsLayer: true };
const HARBOR = { referrers: true, deleteScope: "delete" } as const;

export const HOSTED = {
  Quay: { referrers: true, pageSize: 100, deleteScope: "pull,push", refusesDeleteScope: true },
  GHCR: { onDelete: refusal(405, "UNSUPPORTED", "The operation is unsupported.") },
  "Docker Hub": {
    referrers: true,
    deleteScope: "delete",
    onDeleteTagged: refusal(403, "DENIED", "the manifest is still referenced"),
  },
  "Artifact Registry": {
    referrers: true,
    deletesTags: true,
    needsLayer: true,
    onDeleteTagged: refusal(400, "GOOGLE_MANIFEST_DANGLING_TAG", "Manifest is still referenced by one or more tags"),
  },
  ECR,
  "ECR with immutable tags": { ...ECR, onOverwrite: refusal(400, "TAG_INVALID", "The image tag already exists") },
  Harbor: HARBOR,
  "Harbor with immutable tags": { ...HARBOR, onOverwrite: IMMUTABLE, onDeleteTagged: IMMUTABLE },
} satisfies Record<string, RegistryRules>;

const INDEX = "application/vnd.oci.image.index.v1+json";

/** A proxy's rule for one image repository. It learns the tags and referrers from the writes that it lets through. */
export function playing(rules: RegistryRules): Rule {
  const tags = new Map<string, string>();
  const deletedTags = new Set<string>();
  const referrers = new Map<string, { subject: string; descriptor: object }>();

  function token(scope: string): Answer {
    const isRefused = rules.refusesDeleteScope && scope.includes("delete");
    return isRefused ? refusal(400, "INVALID_REQUEST", "Unable to decode the scope") : json(200, { token: scope });
  }

  function page(url: URL): Answer {
    const size = Math.min(Number(url.searchParams.get("n") ?? Infinity), rules.pageSize ?? Infinity);
    const rest = [...tags.keys()].sort().filter((tag) => tag > (url.searchParams.get("last") ?? ""));
    const link = rest.length > size && { link: `<${url.pathname}?n=${size}&last=${rest[size - 1]}>; rel="next"` };
    return json(200, { tags: rest.slice(0, size) }, link || {});
  }

  async function put(reference: string, { body }: Exchange, forward: () => Promise<Answer>): Promise<Answer> {
    const { mediaType, artifactType, annotations, subject, layers } = JSON.parse(body.toString());
    if (rules.onOverwrite && tags.has(reference)) return rules.onOverwrite;
    if (rules.needsLayer && layers?.length === 0) return refusal(400, "MANIFEST_INVALID", "it needs a layer");
    const answer = await forward();
    const digest = answer.headers?.["docker-content-digest"] as string;
    if (answer.status !== 201) return answer;
    if (!reference.includes(":")) tags.set(reference, digest);
    deletedTags.delete(reference);
    const descriptor = { mediaType, digest, size: body.length, artifactType, annotations };
    if (subject) referrers.set(digest, { subject: subject.digest, descriptor });
    return answer;
  }

  async function remove(path: string, reference: string, { headers }: Exchange, forward: () => Promise<Answer>) {
    if (rules.deleteScope && !headers.authorization?.includes(rules.deleteScope)) {
      const challenge = `Bearer realm="http://${headers.host}/token",scope="repository:${path}:${rules.deleteScope}"`;
      return json(401, {}, { "www-authenticate": challenge });
    }
    if (rules.onDelete) return rules.onDelete;
    if (rules.deletesTags && tags.delete(reference)) {
      deletedTags.add(reference);
      return { status: 202 };
    }
    const held = [...tags].filter(([tag, digest]) => tag === reference || digest === reference);
    if (rules.onDeleteTagged && held.length > 0) return rules.onDeleteTagged;
    const answer = await forward();
    if (answer.status !== 202) return answer;
    for (const [tag] of held) tags.delete(tag);
    referrers.delete(reference);
    return answer;
  }

  return async (exchange, forward) => {
    const url = new URL(exchange.url, "http://registry");
    const [, path = "", kind, reference = ""] =
      /^\/v2\/(.+)\/(manifests|tags|referrers)\/(.*)/.exec(url.pathname) ?? [];
    if (url.pathname === "/token") return token(url.searchParams.get("scope") ?? "");
    if (kind === "tags") return page(url);
    if (kind === "referrers" && rules.referrers) {
      const manifests = [...referrers.values()].flatMap((one) => (one.subject === reference ? one.descriptor : []));
      return json(200, { schemaVersion: 2, mediaType: INDEX, manifests }, { "content-type": INDEX });
    }
    if (kind !== "manifests") return forward();
    if (exchange.method === "PUT") return put(reference, exchange, forward);
    if (exchange.method === "DELETE") return remove(path, reference, exchange, forward);
    return deletedTags.has(reference) ? refusal(404, "MANIFEST_UNKNOWN", "manifest unknown") : forward();
  };
}

/** What Docker Hub counts as a pull. */
export const isPull = ({ method, url }: Pick<Exchange, "method" | "url">) =>
  method === "GET" && url.includes("/manifests/");
