import { type EngineEvent, type Environment, printable, TufsealError } from "../core/index.ts";
import { settingFlags, spellingsIn } from "./flags.ts";
import { ProgressBar } from "./progress.ts";

export interface Streams {
  stdout: NodeJS.WriteStream;
  stderr: NodeJS.WriteStream;
}

/** Shorter values would blank out ordinary words. */
const SHORTEST_SECRET = 12;

/** All that the command prints: results on stdout, the rest on stderr, and no control character on either. */
export class Output {
  readonly #streams: Streams;
  readonly #bar: ProgressBar;
  readonly #secrets: string[];
  /** Set by `--json`. */
  json = false;
  /** A change has been shown for review, so the result need not show it again. */
  reviewed = false;
  /** A target's bytes have gone to stdout, so the result goes to stderr. */
  #piped = false;

  constructor(streams: Streams, env: Environment) {
    this.#streams = streams;
    this.#bar = new ProgressBar(streams.stderr, env.TERM);
    this.#secrets = settingFlags.flatMap(({ secret, variable }) => (secret && variable && env[variable]) || []);
  }

  /** JSON stays valid, because `printable` escapes as JSON does. */
  result(value: unknown, describe: () => string): void {
    const { stdout, stderr } = this.#streams;
    this.#write(this.#piped ? stderr : stdout, this.json ? JSON.stringify(value, null, 2) : describe());
  }

  /** Stops at the first failed write, which the stream's own error handler judges. */
  async bytes(chunks: AsyncIterable<Uint8Array>): Promise<void> {
    this.#piped = true;
    this.#bar.clear();
    for await (const chunk of chunks) {
      if (await new Promise((written) => this.#streams.stdout.write(chunk, written))) return;
    }
  }

  /** Further lines are indented, so that quoted text cannot pass for a message of its own. */
  note(message: string): void {
    this.#write(this.#streams.stderr, this.redact(message).replaceAll("\n", "\n  "));
  }

  event(event: EngineEvent): void {
    if (event.type === "progress") this.#bar.show(event);
    else if (event.type === "secret") this.#secrets.push(event.value);
    else this.note(event.type === "warning" ? `warning: ${event.message}` : event.message);
  }

  failure(error: unknown): void {
    const known = error instanceof TufsealError;
    const cause = error instanceof Error ? error.message : String(error);
    const message = known ? cause : `unexpected failure: ${cause}\nSet TUFSEAL_DEBUG=1 to see where it happened.`;
    const spellings = known && error.code !== "config" ? spellingsIn(message) : [];
    this.note(`error: ${message}${spellings.length > 0 ? `\nOutside the config, use ${spellings.join(", ")}.` : ""}`);
    const { code = "internal", revoked } = known ? error : {};
    if (this.json) this.result({ error: { code, message: this.redact(message), revoked } }, String);
  }

  clearProgress(): void {
    this.#bar.clear();
  }

  redact(text: string): string {
    const secrets = this.#secrets.filter((secret) => secret.length >= SHORTEST_SECRET);
    return secrets.reduce((rest, secret) => rest.replaceAll(secret, "***"), text);
  }

  #write(stream: NodeJS.WriteStream, text: string): void {
    this.#bar.clear();
    stream.write(`${text.trimEnd().split("\n").map(printable).join("\n")}\n`);
  }
}
