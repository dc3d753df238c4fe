// Rules of AWS that the real servers in the tests do not enforce, for a proxy in front of one.
import { secretOf } from "./s3.ts";
import type { Answer, Exchange, Rule } from "./store-proxy.ts";

const ENCRYPTION = "x-amz-server-side-encryption";

export interface BucketWays {
  /** The bucket's policy denies a write that lacks these headers. */
  demands?: Record<string, string>;
  /** The keys that are encrypted with a KMS key that the caller may not use. */
  undecryptable?: RegExp;
  /** The caller lacks s3:ListBucket. */
  hidesMissing?: boolean;
  /** AWS explains a denial only within the bucket's organisation. */
  explains?: boolean;
}

function s3Error(status: number, code: string, message: string): Answer {
  return { status, body: `<Error><Code>${code}</Code><Message>${message}</Message></Error>` };
}

export function asAwsS3({ demands = {}, undecryptable, hidesMissing, explains }: BucketWays): Rule {
  const denied = (action: string) =>
    s3Error(
      403,
      "AccessDenied",
      explains ? `User: job is not authorized to perform: ${action} on it` : "Access Denied",
    );
  return async ({ method, url, headers }: Exchange, forward) => {
    const isPart = url.includes("partNumber=");
    const startsObject = (method === "PUT" && !isPart) || (method === "POST" && /\?uploads\b/.test(url));
    const isEncrypted = undecryptable?.test(url.replace(/\?.*/, ""));
    if (isPart && headers[ENCRYPTION]) return s3Error(400, "InvalidArgument", `${ENCRYPTION} is not supported here`);
    if (startsObject && Object.entries(demands).some(([name, value]) => headers[name] !== value))
      return denied("s3:PutObject");
    if (startsObject && isEncrypted) return denied("kms:GenerateDataKey");
    if (hidesMissing && url.includes("list-type=")) return denied("s3:ListBucket");
    const answer = await forward();
    if (answer.status === 404 && hidesMissing) return denied("s3:ListBucket");
    // HEAD needs no key.
    return method === "GET" && answer.status === 200 && isEncrypted ? denied("kms:Decrypt") : answer;
  };
}

export interface StsWays {
  lifetimeMs?: number;
  /** The codes of its first answers, as when it cannot fetch the issuer's keys. It never accepts a token that met one. */
  failures?: string[];
}

/** A stand-in for STS, which hands out the real S3 server's keys. */
export function sts(calls: Record<string, string | undefined>[], ways: StsWays = {}): Rule {
  const { lifetimeMs = 3_600_000, failures = [] } = ways;
  return async ({ method, url, body, headers }, forward) => {
    if (method !== "POST" || url !== "/") return forward();
    const call = Object.fromEntries(new URLSearchParams(String(body)));
    const failed = calls.slice(0, failures.length).map(({ WebIdentityToken }) => WebIdentityToken);
    const code = failures[calls.length] ?? (failed.includes(call.WebIdentityToken) && "InvalidIdentityToken");
    calls.push({ ...call, caller: /Credential=(\w+)/.exec(headers.authorization ?? "")?.[1] });
    if (code) {
      const { body: error } = s3Error(400, code, `no key for ${call.WebIdentityToken}`);
      return { status: 400, body: `<ErrorResponse>${error}</ErrorResponse>` };
    }
    const keys = `<AccessKeyId>admin</AccessKeyId><SecretAccessKey>${secretOf("admin")}</SecretAccessKey>`;
    const credentials = `<Credentials>${keys}<Expiration>${new Date(Date.now() + lifetimeMs).toISOString()}</Expiration></Credentials>`;
    const wrap = (suffix: string, inner: string) => `<${call.Action}${suffix}>${inner}</${call.Action}${suffix}>`;
    return { status: 200, body: wrap("Response", wrap("Result", credentials)) };
  };
}
