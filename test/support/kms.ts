// local-kms, which signs as AWS KMS does but checks no credentials or policies. One proxy before it adds AWS's rules,
// and another injects faults.
import { join } from "node:path";
import { afterAll, beforeAll, beforeEach } from "vitest";
import { type Env, workspace } from "./cli.ts";
import { HostedKms } from "./kms-rules.ts";
import { programs } from "./peer.ts";
import { startDaemon } from "./store-daemon.ts";
import { pass, type StoreProxy, startProxy } from "./store-proxy.ts";
import { goProgram } from "./tools.ts";

process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = "true";

export const localKms = await goProgram("local-kms", join(programs, "local-kms"));
export const KMS_ARN = "arn:aws:kms:eu-west-2:111122223333";

/** A server for the enclosing `describe` or file. */
export function useKms() {
  const kms = {} as { env: Env; proxy: StoreProxy; hosted: HostedKms };
  let rules: StoreProxy | undefined;
  let server: Awaited<ReturnType<typeof startDaemon>> | undefined;
  beforeAll(async () => {
    if (!localKms) return;
    server = await startDaemon(localKms, (port) => [String(port), workspace().dir]);
    kms.hosted = new HostedKms(`http://127.0.0.1:${server.port}`);
    rules = Object.assign(await startProxy(kms.hosted.server), { rule: kms.hosted.rule });
    kms.proxy = await startProxy(rules.url);
    kms.env = {
      AWS_ENDPOINT_URL: kms.proxy.url,
      AWS_REGION: "eu-west-2",
      AWS_ACCESS_KEY_ID: "from-the-environment",
      AWS_SECRET_ACCESS_KEY: "secret-of-the-environment",
    };
  });
  beforeEach(() => void (kms.proxy && Object.assign(kms.proxy, { rule: pass, seen: [] })));
  beforeEach(() => kms.hosted?.reset());
  afterAll(() => Promise.all([kms.proxy?.close(), rules?.close(), server?.close()]));
  return kms;
}
