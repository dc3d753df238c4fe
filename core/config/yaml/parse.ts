import { Composer, type CST, type Document, Lexer, Parser } from "yaml";
import { LIMITS } from "../../limits.ts";
import { QUOTE_HINT, type YamlText } from "./text.ts";

/** The `yaml` package's document, within limits, and with errors that quote no secret. */
export function parseDocument(source: YamlText): Document.Parsed {
  refusePasteMarks(source);
  limitTokens(source);
  const composer = new Composer({ uniqueKeys: false, resolveKnownTags: false });
  const [first, second] = composer.compose(shallowTokens(source), true, source.text.length);
  const document = first as Document.Parsed;
  if (second) source.fail(second.range[0], "a second YAML document starts here: keep one");
  const [error] = [...document.errors, ...document.warnings.filter(({ code }) => code === "TAG_RESOLVE_FAILED")];
  if (error?.code === "TAB_AS_INDENT") source.fail(error.pos[0], "indent with spaces, not with tabs");
  // The parser quotes what it could not read, which may be a secret.
  if (error) source.fail(error.pos[0], `not valid YAML (${error.message.replace(/(: |").*/s, "")}); ${QUOTE_HINT}`);
  return document;
}

/** The parser needs far more memory than the text does, so a large text is measured first. */
function limitTokens(source: YamlText): void {
  if (source.text.length <= LIMITS.yamlTokens) return;
  let tokens = 0;
  for (const _ of new Lexer().lex(source.text)) {
    if (++tokens > LIMITS.yamlTokens) source.fail(0, `over the limit of ${LIMITS.yamlTokens} YAML tokens`, "limit");
  }
}

/** The composer recurses, and a stack that overflows there can end the process, so depth is checked on the way in. */
function* shallowTokens(source: YamlText): Generator<CST.Token> {
  const parser = new Parser();
  let aliases = 0;
  for (const lexeme of new Lexer().lex(source.text)) {
    if (/^\*\S+$/.test(lexeme) && ++aliases > LIMITS.yamlAliases)
      source.fail(parser.offset, `over the limit of ${LIMITS.yamlAliases} aliases`, "limit");
    yield* parser.next(lexeme);
    if (parser.stack.length > 2 * LIMITS.jsonDepth) source.tooDeep(parser.offset);
  }
  yield* parser.end();
}

/** What comes along with a copy from a web page or a chat, and looks right. The parser would blame something else. */
function refusePasteMarks(source: YamlText): void {
  const { text } = source;
  if (text.startsWith("```")) source.fail(0, "this is a Markdown fence, not YAML: remove it, and the one at the end");
  const found = text.includes("\u00a0") && /^[ -]*(?:\w[\w.-]*:)?(?=\u00a0)/m.exec(text);
  if (found) source.fail(found.index + found[0].length, "this is a no-break space (U+00A0): type a plain space");
}
