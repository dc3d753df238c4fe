import { mapLimited } from "../../concurrency.ts";
import { hasCode, messageOf, TufsealError } from "../../errors.ts";
import { digestOf } from "../../metadata/envelope.ts";
import { checkFormat, extensionOf } from "../../metadata/extension.ts";
import { checkSignatures, rootAuthority } from "../../metadata/signatures.ts";
import { DEFAULT_PARALLEL } from "../../schema/settings.ts";
import { checkSize } from "../commit.ts";
import { differences } from "../differences/index.ts";
import { isSatisfied, withValidSignatures } from "../requirements.ts";
import { type Survey, survey } from "../survey.ts";
import type { View } from "../view.ts";
import { checkForm } from "./form.ts";
import { type Inspection, inspect } from "./inspect.ts";
import type { Parked } from "./proposal.ts";
import type { Queue } from "./queue.ts";
import { missingArtifact, reuse } from "./stored.ts";

/** A proposal that descends from the live roles and breaks no rule. It may still lack signatures. */
export interface Sound extends Parked, Inspection {
  state: "sound";
  queue: string;
  /** The waiting proposals that it builds on, oldest first. */
  ancestors: Sound[];
  /** Why it cannot be published as it is, although signing again would mend that. */
  missing?: string;
}

export interface Unsound {
  state: "stale" | "invalid" | "published";
  digest: string;
  queue: string;
  problem: string;
  /** Stale, although it had all its signatures: someone believes that it will be published. */
  lost?: boolean;
}

export type Reviewed = Sound | Unsound;

export function isSound(proposal: Reviewed): proposal is Sound {
  return proposal.state === "sound";
}

export function isSigned({ roles }: Sound): boolean {
  return roles.every((role) => isSatisfied(role, role.document));
}

/** Judges everything in the queues against the live roles. One bad proposal never affects another. */
export async function review(live: View, queues: readonly Queue[], now: Date): Promise<Reviewed[]> {
  const reviewed: Reviewed[] = [];
  if (queues.every(({ entries }) => entries.length === 0)) return reviewed;
  const graph = await survey(live);
  const snapshot = live.live?.snapshot.signed;
  const published = new Set((snapshot && extensionOf(snapshot).countersigned)?.map(({ proposal }) => proposal));
  for (const { role: queue, entries } of queues) {
    const earlier: Sound[] = [];
    for (const entry of entries) {
      const { digest } = entry;
      const unsound = (state: Unsound["state"], problem: string): number => {
        const lost = state === "stale" && "documents" in entry && meetsLiveThreshold(live, graph, queue, entry);
        return reviewed.push({ state, digest, queue, problem, lost });
      };
      if ("problem" in entry) unsound("invalid", entry.problem);
      else if (published.has(digest)) unsound("published", "it has been published");
      else {
        try {
          const sound = await judge({ live, graph, queue, earlier, now }, entry);
          earlier.push(sound);
          reviewed.push(sound);
        } catch (error) {
          if (hasCode(error, "store")) throw error;
          unsound(hasCode(error, "conflict", "expired") ? "stale" : "invalid", messageOf(error));
        }
      }
    }
  }
  return reviewed;
}

function meetsLiveThreshold(live: View, graph: Survey, queue: string, { documents }: Parked): boolean {
  const root = live.root?.signed;
  const authority = queue === "root" ? root && rootAuthority(root, "root") : graph.get(queue)?.steps[0].edge.authority;
  const document = documents.get(queue) ?? [...documents.values()][0];
  return !!authority && !!document && checkSignatures(document, authority).met;
}

interface Court {
  live: View;
  graph: Survey;
  queue: string;
  earlier: readonly Sound[];
  now: Date;
}

async function judge({ live, graph, queue, earlier, now }: Court, parked: Parked): Promise<Sound> {
  for (const [role, { signed }] of parked.documents) checkFormat(signed, `role ${role}`);
  const ancestors = ancestorsOf(parked, earlier);
  let view = live;
  for (const link of [...ancestors, parked]) {
    const broken = await brokenLink(view, link);
    if (broken)
      throw new TufsealError("conflict", `role ${broken} has changed since, or what it built on was rejected`);
    if (link !== parked) view = view.with(link.documents);
  }
  const inspection = await inspect(view, graph, parked.documents, now);
  const owners = inspection.roles.map(({ owner }) => owner);
  if (!owners.includes(queue))
    throw new TufsealError("refused", `it waits under role ${queue}, which it does not change`);
  if (ancestors.length > 0 && (inspection.structural || ancestors.some(({ structural }) => structural))) {
    throw new TufsealError("refused", "a change to keys or delegations must build on the published roles alone");
  }
  if (!inspection.endorsed && !inspection.structural && inspection.added.length > 0) {
    throw new TufsealError("signature", `no key of role ${queue} has signed it`);
  }
  await checkForm(view, parked.documents, now);
  // What cannot be shown to an approver cannot be approved.
  if (inspection.structural) differences(inspection.revisions);
  const source = live.live?.source;
  const roles = await mapLimited(inspection.roles, DEFAULT_PARALLEL, async (role) => {
    const clean = { ...role, document: withValidSignatures(role, role.document) };
    checkSize(role.role, clean.document);
    return source ? reuse(source, clean) : clean;
  });
  const missing = source && (await missingArtifact(source, inspection));
  const documents = new Map(roles.map(({ role, document }) => [role, document]));
  return { ...inspection, state: "sound", digest: parked.digest, documents, roles, queue, ancestors, missing };
}

function ancestorsOf({ documents }: Parked, earlier: readonly Sound[]): Sound[] {
  const follows = (other: Sound): boolean => {
    return [...documents].some(([role, { signed }]) => {
      const candidate = other.documents.get(role);
      return candidate && digestOf(candidate) === extensionOf(signed).previous?.sha256;
    });
  };
  const all = new Set(earlier.filter(follows).flatMap((parent) => [parent, ...parent.ancestors]));
  return earlier.filter((proposal) => all.has(proposal));
}

/** A role of the proposal that does not name the view's version as its predecessor. */
export async function brokenLink(view: View, { documents }: Parked): Promise<string | undefined> {
  for (const [role, { signed }] of documents) {
    const latest = await view.latest(role);
    if (extensionOf(signed).previous?.sha256 !== (latest && digestOf(latest))) return role;
  }
  return undefined;
}
