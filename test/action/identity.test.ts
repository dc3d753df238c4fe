import { expect, test } from "vitest";
import { runAction } from "../support/action.ts";
import { GitHub } from "../support/github.ts";
import { duringTest } from "../support/stores.ts";
import { initialised } from "../support/workspace.ts";

test.each(["reset", 500, 429])("the request for the identity token is tried again after a %s", async (fault) => {
  const github = await GitHub.start();
  duringTest({ close: () => github.stop() });
  let asked = 0;
  github.intercept = (request, response) => {
    if (request.url.startsWith("/v1/")) response.writeHead(400).end('{"errors":["no such role"]}');
    else if (asked++ > 0) return false;
    else if (fault === "reset") request.socket.resetAndDestroy();
    else response.writeHead(fault).end("{}");
    return true;
  };
  const vault = `{ address: "${github.url}", auth: { method: jwt, role: ci } }`;
  await runAction(await initialised(), { command: "refresh", keys: "vault:a", vault }, { github, claims: {} });
  expect([asked, github.issued.length]).toEqual([2, 1]);
});
