// What python-tuf gets from a test's repository. Importing this starts one Python process for the test file.
import { afterAll, test as anyTest, expect } from "vitest";
import { startClients } from "./python-clients.ts";
import { pythonTuf } from "./python-tuf.ts";
import type { Site } from "./site.ts";

const clients = pythonTuf.available ? startClients() : undefined;
afterAll(() => clients?.stop());

export const test = anyTest.skipIf(!clients);

/** Each name's content, `absent`, or the client's error. A client that keeps its cache between calls must agree. */
export async function served(s: Site, ...names: string[]): Promise<string[]> {
  // The first root, since the project's own moves forward.
  const root = s.read("repository/metadata/1.root.json");
  const question = { store: s.path("repository"), root, caches: s.home, names };
  const { cold, warm } = await clients.ask({ ...question, now: Date.now() / 1000 });
  expect(cold.expired ?? warm.expired).toBeUndefined();
  return names.map((name) => {
    const { entry, error } = cold.targets[name];
    if (error) return error.replace(/:.*/s, "");
    expect(warm.targets[name], `the client with a cache, for ${name}`).toEqual(cold.targets[name]);
    return entry ? s.read(`repository/targets/${name.replace(/[^/]*$/, `${entry.hashes.sha256}.$&`)}`) : "absent";
  });
}
