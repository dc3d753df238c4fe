// Controls, line separators, and the marks that reorder text on a screen.
const UNPRINTABLE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

/** One line that a terminal shows as it is: whatever could move the cursor or fake a line is spelt as in JSON. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** Joins lines, each made printable. Every description ends in this, so no field can be forgotten. */
export function paragraph(lines: readonly string[]): string {
  return lines.map(printable).join("\n");
}

export function indent(lines: readonly string[]): string[] {
  return lines.map((line) => `  ${line}`);
}

/** A title over its indented lines, or nothing if there are none. */
export function section(title: string, lines: readonly string[]): string[] {
  return lines.length === 0 ? [] : [title, ...indent(lines)];
}

/** A result can name thousands of files. `--json` and `list` give them all. */
export function firstOf(lines: string[], most = 20): string[] {
  return lines.length <= most + 1 ? lines : [...lines.slice(0, most), `and ${lines.length - most} more`];
}

/** Rows in aligned columns. One very long cell does not widen every other row. */
export function columns(rows: readonly (readonly string[])[]): string[] {
  const widths: number[] = [];
  for (const row of rows) {
    for (const [index, cell] of row.entries()) widths[index] = Math.max(widths[index] ?? 0, Math.min(cell.length, 72));
  }
  const pad = (cell: string, index: number) => cell.padEnd(widths[index] ?? 0);
  return rows.map((row) => row.map(pad).join("  ").trimEnd());
}

/** The width of a terminal that nobody has widened. */
const WIDTH = 80;

/** Columns for a narrow terminal: a last cell that does not fit goes on a line of its own. */
export function narrowColumns(rows: readonly (readonly string[])[]): string[] {
  return columns(rows).flatMap((line, index) => {
    const last = rows[index]?.at(-1);
    if (line.length <= WIDTH || !last) return line;
    return [line.slice(0, -last.length).trimEnd(), last.padStart(WIDTH)].filter(Boolean);
  });
}

/** Breaks a long line between words, and indents the rest below its start. */
export function wrapped(line: string): string[] {
  const margin = " ".repeat(Math.max(0, line.search(/\S/)) + 4);
  const lines: string[] = [];
  for (const word of line.match(/ *[^ ]+/g) ?? [line]) {
    const last = lines.at(-1);
    if (last === undefined) lines.push(word);
    else if (last.length + word.length <= WIDTH) lines[lines.length - 1] += word;
    else lines.push(margin + word.trimStart());
  }
  return lines;
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

export function formatBytes(bytes: number): string {
  const units = ["B", "KiB", "MiB", "GiB", "TiB"];
  let [value, unit] = [bytes, 0];
  for (; value >= 1023.95 && unit < units.length - 1; unit++) value /= 1024;
  return `${unit === 0 ? value : value.toFixed(1)} ${units[unit]}`;
}

/** Enough of a key's ID to tell it from the others. */
export function shortId(id: string): string {
  return /^[0-9a-f]{40,}$/.test(id) ? id.slice(0, 12) : id;
}

/** Such as `in 29 days` or `3 hours ago`. */
export function relativeTime(time: string, now: string): string {
  const minutes = (Date.parse(time) - Date.parse(now)) / 60_000;
  const hours = Math.round(Math.abs(minutes) / 60);
  let span = counted(Math.round(Math.abs(minutes)), "minute");
  if (hours >= 2) span = hours >= 48 ? counted(Math.round(hours / 24), "day") : counted(hours, "hour");
  return minutes > 0 ? `in ${span}` : `${span} ago`;
}

/** Quoted where a POSIX shell needs it. */
export function shellWord(word: string): string {
  return /^[\w./:=@+-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
