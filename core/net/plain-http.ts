import { Agent } from "node:http";
import { TufsealError } from "../errors.ts";
import { isPlainRemote } from "./urls.ts";

/** One service's `plain_http` setting. No service's consent counts for another. */
export interface PlainHttp {
  service: "vault" | "s3" | "kms" | "git" | "http" | "registry" | "tags";
  allowed: boolean | undefined;
}

function refusal(url: URL, what: string, { service, allowed }: PlainHttp): TufsealError | undefined {
  if (allowed || !isPlainRemote(url)) return undefined;
  const fix = `use https://, or set ${service}.plain_http`;
  return new TufsealError("refused", `${what} is not sent in the clear to ${url.host}: ${fix}`);
}

/** The rule for every credential: it travels unencrypted only to loopback, unless its service's setting allows more. */
export function requireEncrypted(url: URL, what: string, plain: PlainHttp): void {
  const error = refusal(url, what, plain);
  if (error) throw error;
}

/** The same rule for a library that decides by itself whether it asks `url`: an agent that fails each request. */
export function refusingAgent(url: URL, what: string, plain: PlainHttp): Agent | undefined {
  const error = refusal(url, what, plain);
  return (
    error && Object.assign(new Agent(), { createConnection: (_: unknown, fail: (error: Error) => void) => fail(error) })
  );
}
