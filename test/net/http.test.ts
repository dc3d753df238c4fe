import { setTimeout as sleep } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { TufsealError } from "../../core/errors.ts";
import { HttpClient } from "../../core/net/client.ts";
import { workspace } from "../support/cli.ts";
import { answering, collect, serve, source } from "./servers.ts";

describe("requests", () => {
  test("names are encoded as python-tuf does, and one connection serves them all", async () => {
    const server = await serve(answering(404, "not here"));
    const repository = await source({ store: `${server.url}/tuf/` });
    for (const role of ["?", "#", "../x", "/x"]) await repository.text(`metadata/1.${role}.json`);
    await repository.download("targets/a b/é+%20(1)~*.tgz", collect);
    expect(server.paths()).toEqual([
      "/tuf/metadata/1.%3F.json",
      "/tuf/metadata/1.%23.json",
      "/tuf/metadata/1...%2Fx.json",
      "/tuf/metadata/1.%2Fx.json",
      "/tuf/targets/a%20b/%C3%A9%2B%2520%281%29~%2A.tgz",
    ]);
    expect(server.connections).toBe(1);
    await expect(repository.download("targets/../x", collect)).rejects.toThrow("leads out");
  });

  test.each([403, 404])("%i means absent, and is asked once", async (status) => {
    const server = await serve(answering(status));
    expect(await (await source({ store: server.url })).text()).toBeUndefined();
    expect(server.requests).toHaveLength(1);
  });

  test.each([204, 206, 304, 400, 401])("%i is an error, and is asked once", async (status) => {
    const server = await serve(answering(status));
    await expect((await source({ store: server.url })).text()).rejects.toThrow(`HTTP ${status}`);
    expect(server.requests).toHaveLength(1);
  });

  test("bytes come as stored, whatever their declared encoding", async () => {
    const archive = gzipSync("inside");
    const server = await serve(answering(200, archive, { "content-encoding": "gzip" }));
    expect(await (await source({ store: server.url })).download("targets/a.tar.gz", collect)).toEqual(archive);
    expect(server.requests[0].headers["accept-encoding"]).toBe("identity");
  });

  test("targets_url serves the artifacts of a store that is a folder", async () => {
    const [ws, server] = [workspace(), await serve(answering(200, "remote"))];
    ws.write("metadata/timestamp.json", "local");
    const repository = await source({ store: ws.dir, targets_url: `${server.url}/files?sig=1` });
    expect([await repository.text(), String(await repository.download("targets/a", collect))]).toEqual([
      "local",
      "remote",
    ]);
    expect(server.paths()).toEqual(["/files/a?sig=1"]);
  });

  test("a POST carries its body, gives its error reply, and is not sent twice", async () => {
    const server = await serve(async (request, response) => response.writeHead(503).end(await collect(request)));
    const client = new HttpClient({ env: {}, cwd: "/" });
    const reply = await client.request(server.url, { method: "POST", body: "echo", maxBytes: 9 });
    client.close();
    expect([reply.status, String(reply.body), server.requests.length]).toEqual([503, "echo", 1]);
  });
});

describe("faults", () => {
  const cut = (response) => response.writeHead(200, { "content-length": 99 }).write("part", () => response.destroy());

  test("a server error, a reset and a cut body are retried from the first byte", async () => {
    const faults = [(response) => response.writeHead(503).end(), (response) => response.destroy(), cut];
    const server = await serve((_, response, count) =>
      faults[count] ? faults[count](response) : response.end("whole"),
    );
    expect(String(await (await source({ store: server.url })).download("targets/a", collect))).toBe("whole");
  });

  test("retries are bounded, and wait as long as the server asks", async () => {
    const times = [];
    const server = await serve((_, response, count) => {
      times.push(Date.now());
      response.writeHead(429, count === 0 ? { "retry-after": "1" } : {}).end();
    });
    await expect((await source({ store: server.url })).text()).rejects.toThrow("HTTP 429");
    expect(times).toHaveLength(4);
    expect(times[1] - times[0]).toBeGreaterThan(950);
  });

  const drip = (write) => (request, response) => {
    const timer = setInterval(() => write(response), 50);
    request.socket.on("close", () => clearInterval(timer));
  };

  test.each([
    ["silence", () => {}, "no answer within 1s"],
    ["trickling headers", drip((response) => response.socket.write("HTTP/1.1 102 Processing\r\n\r\n")), "no answer"],
    ["a trickling body", drip((response) => response.write("x")), "stalled"],
  ])("%s is given up on", async (_, handle, message) => {
    const server = await serve(handle);
    await expect((await source({ store: server.url, http: { timeout: "1s" } })).text()).rejects.toThrow(message);
  });

  test("a slow consumer is not taken for a slow server", async () => {
    const server = await serve(answering(200, Buffer.alloc(4e6)));
    const repository = await source({ store: server.url, http: { timeout: "2s" } });
    const length = await repository.download("targets/a", async (chunks) => {
      let total = 0;
      for await (const chunk of chunks) {
        if (total === 0) await sleep(2200);
        total += chunk.length;
      }
      return total;
    });
    expect([length, server.requests.length]).toEqual([4e6, 1]);
  });

  test("an endless body, or one declared too long, stops at the limit", async () => {
    const server = await serve((_, response, count) => {
      if (count === 1) return response.writeHead(200, { "content-length": 1e12 }).flushHeaders();
      const pour = () => response.write(Buffer.alloc(65_536), (error) => error || pour());
      pour();
    });
    const repository = await source({ store: server.url });
    for (const _ of ["endless", "declared"]) await expect(repository.text()).rejects.toMatchObject({ code: "limit" });
    expect(server.requests).toHaveLength(2);
  });
});

describe("redirects and the token", () => {
  test("the token follows a redirect on its own host, and never comes back once it has left", async () => {
    const other = await serve((_, response) => response.writeHead(302, { location: `${own.url}/back` }).end());
    const places = ["/moved", `${other.url}/signed`];
    const own = await serve((_, response, count) =>
      places[count] ? response.writeHead(307, { location: places[count] }).end() : response.end("ok"),
    );
    expect(await (await source({ store: own.url, http: { token: "secret\n" } })).text()).toBe("ok");
    const tokens = [...own.requests, ...other.requests].map(({ headers }) => headers.authorization);
    expect(tokens).toEqual(["Bearer secret", "Bearer secret", undefined, undefined]);
  });

  test("the token goes neither to a mirror nor to another host's targets_url", async () => {
    const [own, other] = [await serve(answering(404)), await serve(answering(404))];
    const settings = { store: own.url, mirrors: [other.url], targets_url: other.url, http: { token: "secret" } };
    const repository = await source(settings);
    await repository.text();
    await repository.download("targets/a", collect);
    expect(other.requests.map(({ headers }) => headers.authorization)).toEqual([undefined, undefined, undefined]);
  });

  test.each([
    ["/loop", "redirects more than 10 times"],
    ["file:///repository", "not an HTTP URL"],
    ["http://[", "not an HTTP URL"],
  ])("a redirect to %s fails", async (location, message) => {
    const server = await serve(answering(302, "", { location }));
    await expect((await source({ store: server.url })).text()).rejects.toThrow(message);
  });

  test("a signed URL's query stays out of errors", async () => {
    const server = await serve((_, response, count) =>
      response.writeHead(count ? 400 : 302, { location: "/x?sig=secret" }).end(),
    );
    await expect((await source({ store: server.url })).text()).rejects.toThrow(/\/x answered with HTTP 400$/);
  });
});

describe("mirrors", () => {
  test("are tried in order, and one that is down is waited for once", async () => {
    const servers = await Promise.all(
      [answering(400), answering(404), answering(200, "third"), answering(200)].map((handle) => serve(handle)),
    );
    const [store, ...mirrors] = servers.map(({ url }) => url);
    const repository = await source({ store, mirrors });
    expect([await repository.text(), await repository.text()]).toEqual(["third", "third"]);
    expect(servers.map(({ requests }) => requests.length)).toEqual([1, 2, 2, 0]);
    expect(repository.warnings).toEqual([expect.stringContaining("trying the next mirror")]);
  });

  test("are not asked for a next root that the store says is absent", async () => {
    const [own, mirror] = [await serve(answering(404)), await serve(answering(200, "root"))];
    const repository = await source({ store: own.url, mirrors: [mirror.url] });
    expect(await repository.text("metadata/2.root.json")).toBeUndefined();
    expect(await repository.text("metadata/1.root.json")).toBe("root");
  });

  test("make up for a bad copy, and a failure is never reported as absence", async () => {
    const [bad, good, empty] = await Promise.all(
      [answering(200, "bad"), answering(200, "good"), answering(404)].map((handle) => serve(handle)),
    );
    const verified = async (chunks) => {
      if (String(await collect(chunks)) !== "good") throw new TufsealError("mismatch", "wrong hash");
      return "good";
    };
    const get = async (mirror) =>
      (await source({ store: bad.url, mirrors: [mirror.url] })).download("targets/a", verified);
    expect(await get(good)).toBe("good");
    await expect(get(empty)).rejects.toThrow("wrong hash");
  });
});
