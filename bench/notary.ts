import assert from "node:assert/strict";
import { randomBytes, randomUUID } from "node:crypto";
import { readdirSync } from "node:fs";
import { canRunNotary, type NotaryClient, NotaryServer } from "../test/support/notary.ts";
import { discard } from "./fixtures.ts";
import type { Contender } from "./measure.ts";

// Notary has no store for artifacts, and `notary add` takes one file at a time.
const PUBLISH = `
set -e
folder=$1 gun=$2; shift 2
cp -R "$folder" files
for file in files/*; do notary "$@" add "$gun" "\${file#files/}" "$file"; done
exec notary "$@" publish "$gun"`;

/** The `notary` CLI adding a folder's files to a collection of `targets`, on a server in memory. */
export function notaryPublisher(folder: string, targets: number): Contender & { stop(): Promise<void> } {
  let server: NotaryServer | undefined;
  let large: NotaryClient | undefined;
  return {
    name: "notary",
    async prepare() {
      if (!canRunNotary) return undefined;
      server ??= await new NotaryServer().start();
      const client = large ?? (await server.init(`bench/${randomUUID()}`));
      const { space, gun, url, trustDir } = client;
      const [name = ""] = readdirSync(folder);
      if (large) await client.notary("remove", "-p", gun, name);
      else if (targets > 0) large = await filled(client, targets);
      return {
        space,
        command: ["sh", "-c", PUBLISH, "sh", folder, gun, "-s", url, "-d", trustDir],
        flush: true,
        confirm: async () => assert.ok((await client.notary("lookup", gun, name)).startsWith(name)),
        cleanUp: () => (large ? space.spawn(["rm", "-r", "files"]).done : discard(space)),
      };
    },
    stop: async () => server?.stop(),
  };
}

/** Writes the change files that `notary addhash` would, without a process for each. */
async function filled(client: NotaryClient, targets: number): Promise<NotaryClient> {
  for (let index = 0; index < targets; index++) {
    const data = btoa(JSON.stringify({ length: 64, hashes: { sha256: randomBytes(32).toString("base64") } }));
    const change = { action: "create", role: "targets", type: "target", path: `v${index}/file.bin`, data };
    const file = `trust/tuf/${client.gun}/changelist/${String(index).padStart(20, "0")}_seed.change`;
    client.space.write(file, JSON.stringify(change));
  }
  await client.notary("publish", client.gun);
  await client.notary("lookup", client.gun, `v${targets - 1}/file.bin`);
  return client;
}
