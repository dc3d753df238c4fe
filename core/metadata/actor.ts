// Who says that they made a change. Whoever holds the signing key can write anything here.
import type { Actor, PendingMaker } from "../results.ts";
import type { Body, Snapshot } from "./documents.ts";
import { EXTENSION } from "./extension.ts";
import { asCount, asList, asObject, asText, asTexts, type Value } from "./lenient.ts";

const LONGEST_TEXT = 300;
const MOST_CLAIMS = 16;

/** What a snapshot's signer says of it. */
export interface Publishing {
  /** The snapshot that this is about. Other tools copy the field into later ones. */
  version: number;
  /** The version of the root that it was signed under. */
  root?: number;
  time?: string;
  actor?: Actor;
  madeBy?: PendingMaker[];
}

/** Short, and in the part of ASCII that every client's canonical JSON leaves as it is. */
export function asPlainText(value: Value): string | undefined {
  const escaped = (character: string) => Buffer.from(character).toString("hex").replace(/../g, "%$&");
  const text = asText(value)?.slice(0, LONGEST_TEXT);
  return text?.replace(/[^ -~]|["\\]/gu, escaped).slice(0, LONGEST_TEXT) || undefined;
}

export function asActor(value: Value): Actor | undefined {
  const { command, job, url, vault } = asObject(value);
  const { method, role, entity, claims } = asObject(vault);
  const mapped = Object.entries(asObject(claims))
    .flatMap(([name, claim]) => (/^\w{1,64}$/.test(name) && asPlainText(claim) ? [[name, asPlainText(claim)]] : []))
    .slice(0, MOST_CLAIMS);
  const identity = { method: asPlainText(method), role: asPlainText(role), entity: asPlainText(entity) };
  const actor = {
    command: asPlainText(command),
    job: asPlainText(job),
    url: asPlainText(url),
    vault: identity.method && { ...identity, claims: mapped.length > 0 ? Object.fromEntries(mapped) : undefined },
  };
  return actor.command ? JSON.parse(JSON.stringify(actor)) : undefined;
}

function asTime(value: Value): string | undefined {
  return new Date(asText(value) ?? "").toJSON() ?? undefined;
}

export function publishingOf(snapshot: Snapshot): Publishing {
  const by = asObject(asObject(snapshot[EXTENSION]).by);
  const version = asCount(by.version) ?? 0;
  if (version !== snapshot.version) return { version };
  const madeBy = asList(by.made_by, (one) => {
    const change = {
      proposal: asPlainText(one.proposal) ?? "",
      role: asPlainText(one.role) ?? "",
      time: asTime(one.time),
    };
    return { command: "", ...asActor(one), ...change, releases: asTexts(one.releases) };
  });
  return { version, root: asCount(by.root), time: asTime(by.time), actor: asActor(by), madeBy };
}

/** The job that made a pending change, as its roles' signers signed it. */
export function makerOf(body: Body): Actor | undefined {
  const { version, by } = asObject(asObject(body[EXTENSION]).intent);
  return version === body.version ? asActor(by) : undefined;
}
