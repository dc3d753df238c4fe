import { TufsealError } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";

interface Located {
  /** An offset into the text. */
  start: number;
  anchor?: string | undefined;
}

/** `plain` text has neither quotes nor a tag, so it may stand for a number, a flag or nothing. */
export type Scalar = Located & { kind: "scalar"; text: string; plain: boolean };
/** A map's items are its keys and values in turn. */
export type Collection = Located & { kind: "map" | "list"; items: YamlNode[] };
export type Alias = Located & { kind: "alias"; name: string };
export type YamlNode = Scalar | Collection | Alias;

export const QUOTE_HINT = "text that starts with one of * & ! { [ @ ` % or holds a colon and a space needs quotes";

/** A file's text, for errors that point into it. */
export class YamlText {
  readonly name: string;
  readonly text: string;

  constructor(name: string, text: string) {
    this.name = name;
    this.text = text;
  }

  position(offset: number): string {
    const lines = this.text.slice(0, offset).split("\n");
    return `${this.name}:${lines.length}:${(lines.at(-1)?.length ?? 0) + 1}`;
  }

  fail(offset: number, message: string, code: "config" | "limit" = "config"): never {
    throw new TufsealError(code, `${this.position(offset)}: ${message}`);
  }

  tooDeep(offset: number): never {
    this.fail(offset, `nested over ${LIMITS.jsonDepth} deep, or an alias is inside its own anchor`, "limit");
  }
}
