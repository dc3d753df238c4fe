import { TufsealError } from "../../errors.ts";
import type { OperationName } from "../../schema/inputs.ts";
import type { Settings } from "../../schema/settings.ts";
import * as reads from "./reads.ts";
import { witness } from "./witness.ts";
import * as writes from "./writes.ts";

const operations = { ...reads, ...writes, witness };

/** What takes an operation's place when the store is a Notary collection. The key operations need no store. */
export function notaryOperation(name: OperationName): unknown {
  if (name.startsWith("key")) return undefined;
  if (Object.hasOwn(operations, name)) return operations[name as keyof typeof operations];
  const advice = 'manage it with notary, or make a TUF repository the store and run "tufseal import notary"';
  throw new TufsealError(
    "unsupported",
    `the store is a Notary collection, which this command does not work on: ${advice}`,
  );
}

const NEED_TUF = ["provenance", "sbom", "built_from", "cosign_key", "draft", "keep", "keep_per", "moving", "semver"];

/** Passed over, these would look as if they had worked. */
export function refuseSigstore(name: OperationName, { cosign_key }: Settings, input: object): void {
  const given = Object.entries({ ...input, cosign_key: (name === "sign" || name === "revoke") && cosign_key });
  const [field] =
    given.find(([key, value]) => value && (NEED_TUF.includes(key) || (name === "get" && key === "latest"))) ?? [];
  if (field)
    throw new TufsealError("unsupported", `${field} needs a TUF repository, and the store is a Notary collection`);
}
