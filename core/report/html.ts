import { printable } from "./text.ts";

/** Markup that `html` made. Anything else in a template is text. */
export interface Html {
  readonly markup: string;
}

type Content = Html | string | number | false | undefined | readonly Content[];

function render(content: Content): string {
  if (content === false || content === undefined) return "";
  if (typeof content === "object") return "markup" in content ? content.markup : content.map(render).join("");
  return printable(String(content)).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

export function html(markup: TemplateStringsArray, ...contents: Content[]): Html {
  return { markup: markup.map((part, index) => part + render(contents[index])).join("") };
}
