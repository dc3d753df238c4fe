import { getIDToken } from "@actions/core";
import { messageOf, TufsealError } from "../core/index.ts";
import { retried } from "./github.ts";

/** The job's OIDC token, which the toolkit masks. */
export async function identityToken(audience: string | undefined): Promise<string> {
  if (!process.env.ACTIONS_ID_TOKEN_REQUEST_URL || !process.env.ACTIONS_ID_TOKEN_REQUEST_TOKEN) {
    throw new TufsealError(
      "usage",
      "this job has no identity token: give it `permissions: id-token: write`. A pull request from a fork never gets one, but can plan with `base_config`.",
    );
  }
  return retried("get this job's identity token", () =>
    getIDToken(audience).catch((error) => {
      // The toolkit gives the status only in its message, and hides how long a 429 asks to wait.
      const message = messageOf(error).replace(/\s+/g, " ");
      const status = Number(/Error Code : (\d+)/.exec(message)?.[1]);
      throw Object.assign(new Error(message), { status: status && status !== 429 ? status : undefined });
    }),
  );
}

/** The job's token goes to the workflow's own repository, and nowhere else. */
export function isOwnRepository(remote: string): boolean {
  const { GITHUB_SERVER_URL, GITHUB_REPOSITORY } = process.env;
  const plain = (url: string) => url.toLowerCase().replace(/(\.git)?\/?$/, "");
  return Boolean(GITHUB_SERVER_URL) && plain(remote) === plain(`${GITHUB_SERVER_URL}/${GITHUB_REPOSITORY}`);
}
