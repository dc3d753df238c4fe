import { type EngineEvent, formatBytes } from "../core/index.ts";

type Progress = Extract<EngineEvent, { type: "progress" }>;

const LABELS = { hash: "Hashing", upload: "Storing", download: "Downloading" };
const CLEAR_LINE = "\r\x1b[K";
const REDRAW_MS = 100;

/** One line that is redrawn in place. It stays narrower than the terminal, since a wrapped line cannot be erased. */
function barLine({ action, done, total }: Progress, columns: number): string {
  const share = total > 0 ? Math.min(1, done / total) : 1;
  const size = formatBytes(total);
  const figures = `${String(Math.floor(share * 100)).padStart(3)}% ${formatBytes(done).padStart(10)} of ${size}`;
  const width = Math.min(30, columns - LABELS[action].length - figures.length - 5);
  const bar = width < 5 ? "" : `[${"#".repeat(Math.round(share * width)).padEnd(width, "-")}] `;
  return `${LABELS[action]} ${bar}${figures}`.slice(0, columns - 1);
}

/** Draws nothing unless the stream is a terminal, so that a CI log stays clean. */
export class ProgressBar {
  readonly #stream: NodeJS.WriteStream | undefined;
  #drawnAt: number | undefined;

  constructor(stream: NodeJS.WriteStream, term: string | undefined) {
    this.#stream = stream.isTTY && term !== "dumb" ? stream : undefined;
  }

  show(progress: Progress): void {
    const finished = progress.done >= progress.total;
    if (!this.#stream || (!finished && Date.now() - (this.#drawnAt ?? 0) < REDRAW_MS)) return;
    this.#drawnAt = Date.now();
    this.#stream.write(CLEAR_LINE + barLine(progress, this.#stream.columns || 80));
  }

  clear(): void {
    if (this.#drawnAt !== undefined) this.#stream?.write(CLEAR_LINE);
    this.#drawnAt = undefined;
  }
}
