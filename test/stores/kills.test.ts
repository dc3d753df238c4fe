import { readdirSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { killAt } from "./disturb.ts";
import { project, THREE_STORES } from "./project.ts";

for (const { name, available, create } of THREE_STORES) {
  describe.skipIf(!available)(`a publisher to ${name}`, () => {
    it("leaves the old state or the new one when killed before or after any write, and succeeds when run again", async () => {
      const place = await create();
      const { ws, signing, sign, seenByPython } = await project(place);
      const published: string[] = [];
      const states = new Set<string>();
      for (const moment of ["before", "after"]) {
        for (let step = 0; ; step++) {
          const target = `app/${moment}-${step}`;
          const killed = await killAt(place, ws, signing(target), step, moment);
          if (!killed) break;
          expect(killed.signal).toBe("SIGKILL");
          const seen = await seenByPython([...published, target]);
          expect(seen.filter((found) => found !== target)).toEqual(published);
          states.add(seen.includes(target) ? "new" : "old");
          await sign(target);
          published.push(target);
        }
      }
      expect(states).toEqual(new Set(["old", "new"]));
      expect(await seenByPython(published)).toEqual(published);
      await expect
        .poll(() => readdirSync(ws.home).filter((file) => file.startsWith("tufseal")), { timeout: 20_000 })
        .toEqual([]);
    }, 600_000);
  });
}
