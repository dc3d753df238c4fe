import * as z from "zod/mini";
import type { JsonObject } from "../../json.ts";
import type { VaultSetUp } from "../signer.ts";
import type { VaultClient } from "./client.ts";

export function vaultSetUp(vault: VaultClient): VaultSetUp {
  return {
    lacks: () => vault.lacks(),
    async time() {
      const reply = await vault.send("lookUpToken", {});
      // A policy's denial shows that the token was accepted.
      if (reply.status !== 403 || !reply.errors) reply.check();
      return reply.date ? new Date(reply.date) : undefined;
    },
    async read(what, place) {
      const reply = await vault.send(what, place);
      if (reply.status === 404 && reply.errors) return undefined;
      return reply.data(z.record(z.string(), z.unknown())) as JsonObject;
    },
  };
}
