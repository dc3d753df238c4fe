import { describe, expect, it } from "vitest";
import { startPolling } from "./polling-client.ts";
import { expectClearFailure, project, ROLES, THREE_STORES } from "./project.ts";
import { sha256 } from "./writes.ts";

const JOBS = Array.from({ length: 16 }, (_, job) => job);
const RELEASES = [1, 2, 3, 4, 5];

for (const { name, available, create } of THREE_STORES) {
  describe.skipIf(!available)(`jobs that publish at once to ${name}`, () => {
    it.each([
      ["one role", 1],
      ["several roles", ROLES.length],
    ])(
      "lose none of 16 × 5 releases to %s, and never show a client a broken repository",
      async (_roles, roleCount) => {
        const place = await create();
        const { ws, signing, seenByPython } = await project(place);
        const [started, published, failures] = [new Set<string>(), new Set<string>(), [] as string[]];
        const stopPolling = startPolling(place.url, ws.read("root.json"), started, published);
        await Promise.all(
          JOBS.map(async (job) => {
            for (const release of RELEASES) {
              const target = `${ROLES[job % roleCount]}/${job}-${release}`;
              started.add(target);
              const { code, stderr } = await ws.run(signing(target));
              if (code === 0) published.add(target);
              else failures.push(stderr);
            }
          }),
        );
        const { polls, problems } = await stopPolling();
        expect({ failures, problems }).toEqual({ failures: [], problems: [] });
        expect(polls).toBeGreaterThan(5);
        expect(await seenByPython([...started])).toHaveLength(80);
      },
      900_000,
    );

    it("let one of two contents have a name, and give the other job both digests", async () => {
      const { ws } = await project(await create());
      const contents = ["one", "two"];
      const jobs = contents.map((content) => ws.run(["sign", ws.write(`${content}/a`, content), "--prefix", "app"]));
      const outcomes = await Promise.all(jobs);
      const winner = outcomes.findIndex(({ code }) => code === 0);
      for (const content of contents) expectClearFailure(outcomes[1 - winner], new RegExp(sha256(content)));
      expect((await ws.json(["list"])).targets).toMatchObject([{ hashes: { sha256: sha256(contents[winner]) } }]);
    });
  });
}
