import { TufsealError } from "../../errors.ts";
import type { Environment } from "../../host.ts";
import type { Settings } from "../../schema/settings.ts";

export interface Address {
  bucket: string;
  /** Empty, or ending in `/`. */
  prefix: string;
  /** Undefined for AWS itself. */
  endpoint: URL | undefined;
  region: string;
}

/** As in the AWS CLI, what follows the bucket is a key as it stands, not percent-encoded. */
export function parseAddress(store: string, { s3 }: Settings, env: Environment): Address {
  const [, bucket, folder = ""] = /^s3:\/\/(\w[\w.-]*)(?:\/(.*?)\/*)?$/is.exec(store) ?? [];
  if (!bucket || (folder && /(^|\/)\.{0,2}(\/|$)|[?#\p{Cc}\p{Cs}]/u.test(folder)))
    throw new TufsealError(
      "usage",
      "write an S3 store as s3://BUCKET or s3://BUCKET/FOLDER, and a server as `s3.endpoint`",
    );
  const region = s3?.region ?? (env.AWS_REGION || env.AWS_DEFAULT_REGION || "us-east-1");
  if (!/^[\w-]+$/.test(region)) throw new TufsealError("usage", "the S3 region must be a name such as eu-west-1");
  const endpoint = parseEndpoint(s3?.endpoint ?? (env.AWS_ENDPOINT_URL_S3 || env.AWS_ENDPOINT_URL), "`s3.endpoint`");
  return { bucket, prefix: folder && `${folder}/`, endpoint, region };
}

/** S3-compatible servers hand out roles at their own address. */
export function stsEndpoint({ endpoint }: Address, env: Environment): URL | undefined {
  const own = endpoint && !/\.(amazonaws\.com(\.cn)?|api\.aws)$/.test(endpoint.hostname) ? endpoint : undefined;
  return parseEndpoint(env.AWS_ENDPOINT_URL_STS || env.AWS_ENDPOINT_URL, "AWS_ENDPOINT_URL_STS") ?? own;
}

function parseEndpoint(text: string | undefined, setting: string): URL | undefined {
  if (!text) return undefined;
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url && /^https?:$/.test(url.protocol) && !url.username && !url.password && !url.search) return url;
  throw new TufsealError("usage", `${setting} must be a URL with no credentials, such as https://s3.example.com`);
}
