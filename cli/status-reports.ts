import { resolve } from "node:path";
import type { Command } from "commander";
import {
  type Host,
  isStatusMetrics,
  isStatusPage,
  requireReplaceable,
  type StatusResult,
  statusMetrics,
  statusPage,
  storeNamedBy,
  TufsealError,
  writeNamedFile,
} from "../core/index.ts";
import type { Request } from "./options.ts";
import type { Output } from "./output.ts";
import { withShortPaths } from "./short-paths.ts";

export function addReportOptions(command: Command): void {
  command.option("--html [file]", "Write one self-contained page, to this file or to stdout.");
  command.option("--prometheus [file]", "Write metrics for Prometheus, to this file or to stdout, also on failure.");
}

/** `status` as a page and as metrics. Each goes to a file, to stdout (true) or nowhere. */
export class StatusReports {
  private readonly html: string | true | undefined;
  private readonly metrics: string | true | undefined;

  constructor(
    command: Command,
    private readonly host: Host,
  ) {
    const { html, prometheus, json } = command.opts<{
      html?: string | true;
      prometheus?: string | true;
      json?: true;
    }>();
    const placeOf = (given?: string | true) =>
      given === "-" || (typeof given === "string" ? resolve(host.cwd, given) : given);
    [this.html, this.metrics] = [placeOf(html), placeOf(prometheus)];
    const flags = Object.entries({ "--html": this.html, "--prometheus": this.metrics, "--json": json });
    const [first, second] = flags.flatMap(([flag, place]) => (place === true ? flag : []));
    if (second) throw new TufsealError("usage", `${first} and ${second} both use stdout: give ${first} a file`);
    if (this.html && this.html === this.metrics)
      throw new TufsealError("usage", "--html and --prometheus name the same file: give each its own");
    if (typeof this.html === "string") requireReplaceable(this.html, "a status page", isStatusPage);
    if (typeof this.metrics === "string") requireReplaceable(this.metrics, "tufseal's metrics", isStatusMetrics);
  }

  /** Writes the files, and gives what goes to stdout in place of the usual text. */
  write(status: StatusResult): string | undefined {
    const metrics = this.metrics && this.deliver(this.metrics, statusMetrics(status));
    const page = this.html && this.deliver(this.html, statusPage(withShortPaths(status, this.host.cwd)));
    return metrics ?? page;
  }

  /** Metrics that stayed as they were would go on saying that all is well. */
  async writeFailure(request: Request, output: Output): Promise<void> {
    if (!this.metrics || this.host.signal?.aborted) return;
    const failed = { store: await storeNamedBy(request, this.host), checkedAt: this.host.now().toISOString() };
    const text = this.deliver(this.metrics, statusMetrics(failed));
    if (text) output.result(undefined, () => text);
  }

  private deliver(place: string | true, text: string): string | undefined {
    if (place === true) return text;
    writeNamedFile(place, `${text}\n`);
    return undefined;
  }
}
