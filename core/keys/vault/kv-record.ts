import * as z from "zod/mini";
import { TufsealError } from "../../errors.ts";
import type { SwappedRecord } from "../signer.ts";
import type { VaultClient } from "./client.ts";
import type { Place } from "./commands.ts";
import { isAbsent } from "./reply.ts";

const entrySchema = z.object({ data: z.object({ data: z.unknown(), metadata: z.object({ version: z.number() }) }) });

/** One entry of a KV version 2 engine. `path` is the API's, as in `secret/data/name`. */
export function kvRecord(vault: VaultClient, path: string): SwappedRecord {
  const [mount, ...name] = path.split("/data/");
  const place: Place = { mount, name: name.join("/data/") };
  return {
    name: path.replace("/data/", "/"),
    async read() {
      const reply = await vault.send("readEntry", place);
      const stored = z.safeParse(entrySchema, reply.body).data?.data;
      // The engine goes on counting the writes of an entry that was deleted.
      if (reply.status === 404 && (stored || isAbsent(reply))) return { tag: `${stored?.metadata.version ?? 0}` };
      reply.check('read", "create" and "update');
      if (!stored) throw new TufsealError("vault", `${path} is not in a KV version 2 engine: enable one at ${mount}/`);
      return { value: stored.data, tag: `${stored.metadata.version}` };
    },
    async swap(value, tag) {
      const reply = await vault.send("writeEntry", place, { options: { cas: Number(tag) }, data: value });
      if (reply.says(/check-and-set/)) return false;
      reply.check('create" and "update');
      return true;
    },
  };
}
