import { messageOf, TufsealError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { mostContainers } from "../metadata/parse-json.ts";

const [QUOTE, BACKSLASH, COMMA, OPEN_MAP, CLOSE_MAP, OPEN_LIST, CLOSE_LIST] = Buffer.from('"\\,{}[]');

/** Reads a file that carries changes, which anyone may have written. `what` names it in errors. */
export function parseChangeJson(bytes: Buffer, what: string): unknown {
  checkChangeJson(bytes, what);
  try {
    return JSON.parse(bytes.toString());
  } catch (error) {
    throw new TufsealError("malformed", `${what} is not JSON (${messageOf(error).replace(/\p{C}/gu, "")})`);
  }
}

/** Counts inside strings too: they hold role files, which would each get an allowance of their own when parsed. */
export function checkChangeJson(bytes: Buffer, what: string): void {
  let [containers, values, depth, deepest, inString] = [0, 0, 0, 0, false];
  for (let at = 0; at < bytes.length; at++) {
    const byte = bytes[at];
    if (byte === BACKSLASH) at++;
    else if (byte === QUOTE) inString = !inString;
    else if (byte === COMMA) values++;
    else if (byte === OPEN_MAP || byte === OPEN_LIST) {
      containers++;
      if (!inString) deepest = Math.max(deepest, ++depth);
    } else if (!inString && (byte === CLOSE_MAP || byte === CLOSE_LIST)) depth--;
  }
  const over = (excess: string) => new TufsealError("limit", `${what} ${excess}`);
  if (deepest > LIMITS.jsonDepth) throw over(`is nested deeper than the limit of ${LIMITS.jsonDepth}`);
  if (containers > mostContainers(bytes.length))
    throw over(`has more maps and lists than the limit of one for every ${LIMITS.bytesPerContainer} bytes`);
  if (values > LIMITS.freeValues + bytes.length / LIMITS.bytesPerValue)
    throw over(`has more values than the limit of one for every ${LIMITS.bytesPerValue} bytes`);
}
