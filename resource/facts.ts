import { formatBytes, imageReference, type Result, roleVersions } from "../core/index.ts";
import type { Operation } from "./operation.ts";
import type { Step } from "./script.ts";

type Facts = Step["facts"];
type Name = Operation["name"];

function written(
  { outcome, roles, pending }: Pick<Result<"approve">, "outcome" | "roles" | "pending">,
  own: Facts = {},
): Facts {
  const waiting = pending.map(({ role, reason }) => `${role}: ${reason}`).join("\n");
  return { outcome, ...own, published: roleVersions(roles), waiting };
}

function contents({ release, targets }: Result<"sign" | "promote">): Facts {
  return {
    release,
    files: String(targets.length),
    size: formatBytes(targets.reduce((sum, target) => sum + target.length, 0)),
    image: targets.flatMap((target) => imageReference(target) ?? []).join("\n"),
  };
}

function signed(result: Result<"sign">): Facts {
  return written(result, { ...contents(result), draft: result.draft && "true", retired: result.retired?.join(", ") });
}

const FACTS: { [Each in Name]: (result: Result<Each>) => Facts } = {
  sign: signed,
  publish: signed,
  promote: (result) => written(result, { ...contents(result), to: result.to }),
  revoke: (result) => written(result, { revoked: String(result.revoked.length) }),
  apply: written,
  approve: written,
  rotate: written,
  refresh: written,
  reject: ({ rejected }) => ({ rejected: rejected.join("\n") }),
  gc: ({ removed, bytes }) => ({ removed: String(removed.length), size: formatBytes(bytes) }),
  clone: ({ sent, bytes }) => ({ sent: String(sent), size: formatBytes(bytes) }),
};

/** What the web UI shows of a `put`. */
export function factsOf<Each extends Name>(name: Each, result: Result<Each>): Facts {
  return FACTS[name](result);
}
