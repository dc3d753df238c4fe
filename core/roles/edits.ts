import type { Root, Targets } from "../metadata/documents.ts";
import { edited, type ReleaseEdit } from "../releases/edits.ts";

export type Edit =
  | ReleaseEdit
  /** Replaces the role's whole content: keys, delegations, lifetime and targets. */
  | { kind: "define"; role: string; body: Root | Targets };

/** One role after its edits. Pure. */
export function changedBody(old: Root | Targets | undefined, edits: readonly Edit[]): Root | Targets {
  const body = edits.find((edit) => edit.kind === "define")?.body ?? old;
  if (!body) throw new Error("a new role needs a definition");
  const ofReleases = edits.filter((edit) => edit.kind !== "define");
  return body._type === "root" ? body : edited(body, ofReleases);
}
