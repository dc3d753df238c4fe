import { EVENT_ID, getScalarValue, parseEvents, SCALAR_STYLE, YAMLException } from "js-yaml";
import { LIMITS } from "../../limits.ts";
import type { Collection, YamlNode } from "./tree.ts";

/**
 * Five times as fast as `fullParse`, but it refuses forms that people write, such as a closing bracket below its key,
 * and its errors say less. Whatever is not one valid, untagged document of a modest size is left to `fullParse`.
 */
export function quickParse(text: string): YamlNode | undefined {
  const events = text.length <= LIMITS.yamlTokens ? eventsOf(text) : [];
  const top: Collection = { kind: "list", start: 0, items: [] };
  const open = [top];
  let start = 0;
  for (const event of events) {
    if (event.type === EVENT_ID.POP) open.pop();
    if (event.type === EVENT_ID.DOCUMENT && (top.items.length > 0 || event.directives.length > 0)) return undefined;
    if (event.type === EVENT_ID.POP || event.type === EVENT_ID.DOCUMENT) continue;
    const { items } = open.at(-1) as Collection;
    const anchor = event.anchorStart < 0 ? undefined : text.slice(event.anchorStart, event.anchorEnd);
    if (event.type === EVENT_ID.ALIAS) {
      items.push({ kind: "alias", start: event.anchorStart - 1, name: anchor ?? "" });
    } else if (event.tagStart >= 0) {
      return undefined;
    } else if (event.type === EVENT_ID.SCALAR) {
      const plain = event.style === SCALAR_STYLE.PLAIN;
      // An empty value has no offset of its own, and quoted text has that of its first letter.
      if (event.valueStart >= 0) start = event.valueStart - (plain ? 0 : 1);
      items.push({ kind: "scalar", start, anchor, text: getScalarValue(text, event), plain });
    } else {
      start = event.start;
      const node: Collection = { kind: event.type === EVENT_ID.MAPPING ? "map" : "list", start, anchor, items: [] };
      items.push(node);
      open.push(node);
    }
  }
  return top.items[0];
}

function eventsOf(text: string) {
  try {
    return parseEvents(text, { maxDepth: LIMITS.jsonDepth });
  } catch (error) {
    if (error instanceof YAMLException) return [];
    throw error;
  }
}
