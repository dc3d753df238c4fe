// A renamed role remembers its earlier names, since channels' copies and older states of the repository still use them.
import type { Body, Targets } from "./documents.ts";
import { EXTENSION, withExtension } from "./extension.ts";
import { asObject, asTexts } from "./lenient.ts";

/** The latest comes first. */
export function formerNamesOf(body: Body): string[] {
  return asTexts(asObject(body[EXTENSION]).renamed_from);
}

export function withFormerName(body: Targets, name: string): Targets {
  return withExtension(body, { renamed_from: [...new Set([name, ...formerNamesOf(body)])] });
}
