import { TufsealError } from "../../errors.ts";
import { LIMITS } from "../../limits.ts";

export const QUOTE_HINT = "text that starts with one of * & ! { [ @ ` % or holds a colon and a space needs quotes";

/** Words a problem with its place. */
export type Wording = (line: number, column: number, problem: string) => string;

/** A file's text, for errors that point into it. */
export class YamlText {
  readonly text: string;
  readonly #wording: Wording;

  constructor(text: string, wording: Wording) {
    this.text = text;
    this.#wording = wording;
  }

  describe(offset: number, problem: string): string {
    const lines = this.text.slice(0, offset).split("\n");
    return this.#wording(lines.length, (lines.at(-1)?.length ?? 0) + 1, problem);
  }

  fail(offset: number, problem: string, code: "config" | "limit" = "config"): never {
    throw new TufsealError(code, this.describe(offset, problem));
  }

  tooDeep(offset: number): never {
    this.fail(offset, `nested over ${LIMITS.jsonDepth} deep, or an alias is inside its own anchor`, "limit");
  }
}
