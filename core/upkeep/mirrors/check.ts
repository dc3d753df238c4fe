// Reads other URLs of the repository as a consumer would, and compares what they serve with the store.
import { formatDuration, parseDuration } from "../../duration.ts";
import { messageOf } from "../../errors.ts";
import { type Body, formatTime } from "../../metadata/documents.ts";
import { extensionOf, signedAt } from "../../metadata/extension.ts";
import { withoutUrlSecrets } from "../../net/urls.ts";
import type { MirrorStatus } from "../../results.ts";
import { fieldsOf, withoutSecrets } from "../../schema/fields.ts";
import { DEFAULT_PARALLEL, type Settings, settingsSchema } from "../../schema/settings.ts";
import { openSource } from "../../stores/open.ts";
import { isStore } from "../../stores/store.ts";
import { openRepository, type Reader } from "../../trust/open.ts";
import { MissingFile, type Repository, readRepository } from "../../trust/repository.ts";
import { compareHistories } from "./history.ts";
import { missingFiles } from "./latest-files.ts";

const FIX = "check what copies or caches the store there";

export interface MirrorChecks {
  url?: string[];
  url_lag?: string;
  /** Hash the latest releases' files whatever their size. */
  deep?: boolean;
  /** For a job that runs right after a write: a new site that cannot be read yet is only behind. */
  awaitsFirstCopy?: boolean;
}

/** `live` is what the store held before any URL was read. */
export function checkMirrors(reader: Reader, live: Repository, how: MirrorChecks): Promise<MirrorStatus[]> {
  const urls = [...new Set(how.url)];
  const check = new MirrorCheck(reader, live, how);
  return Promise.all(urls.map((url) => check.of(url, consumerSettings(reader.settings, url, urls[0]))));
}

/** Warns of the URLs that a cache may explain, and gives the others' problems. */
export function mirrorProblems({ host }: Reader, mirrors: readonly MirrorStatus[]): string[] {
  for (const { state, message } of mirrors) if (state === "behind" && message) host.emit({ type: "warning", message });
  return mirrors.flatMap(({ state, message }) => (state !== "behind" && message) || []);
}

/** From the pin, with no cache and no other mirror to hide a fault. Only one host gets the log-in. */
export function consumerSettings(settings: Settings, url: string, first: string | undefined): Settings {
  const { store, metadata_url, trust, cache } = settings;
  const originOf = (text = "") => (/^https?:/i.test(text) && URL.canParse(text) ? new URL(text).origin : undefined);
  const isOwn = originOf(url) === (originOf(store) ?? originOf(metadata_url) ?? originOf(first));
  const { http } = isOwn ? settings : withoutSecrets(fieldsOf(settingsSchema), settings);
  return { store: url, trust, http, cache: trust?.tofu ? cache : "none" };
}

class MirrorCheck {
  private readonly allowedMs: number;
  private readonly grace: string;
  private rereading: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly reader: Reader,
    private readonly live: Repository,
    private readonly how: MirrorChecks,
  ) {
    const allowed = parseDuration(how.url_lag ?? "1h");
    this.allowedMs = allowed * 1000;
    this.grace = `and a cache may still be catching up (up to ${formatDuration(allowed)})`;
  }

  async of(given: string, settings: Settings): Promise<MirrorStatus> {
    const { host } = this.reader;
    const url = withoutUrlSecrets(given);
    const opening = openSource(settings, host);
    try {
      // An expired role is the store's problem, and an expired timestamp that the store has renewed is stale.
      const served = await openRepository({ host, settings, source: () => opening }, { acceptExpired: true });
      await served.load(served.top);
      const { version, expires } = served.timestamp.signed;
      return { url, version, expires, ...(await this.compare(url, served)) };
    } catch (error) {
      host.signal?.throwIfAborted();
      const isNew = this.isRecent(this.live.root.signed);
      const isArriving = error instanceof MissingFile && this.isRecent(this.live.timestamp.signed);
      const problem = `consumers cannot read ${url} (${messageOf(error)})`;
      return this.how.awaitsFirstCopy && (isNew || isArriving)
        ? { url, state: "behind", message: `${problem}, ${this.grace}` }
        : { url, state: "unreadable", message: `${problem}: ${FIX}` };
    } finally {
      await opening.then((source) => source.close()).catch(() => {});
    }
  }

  private async compare(url: string, served: Repository): Promise<Omit<MirrorStatus, "url">> {
    const { live, reader } = this;
    let history = await compareHistories(served, live);
    // A job may have published since the store was read.
    if ("departure" in history) history = await compareHistories(served, await this.reread());
    if ("departure" in history) {
      const causes =
        "Someone has published there, or the store was rolled back: find out which before you copy over it";
      return { state: history.departure, message: `${url} is ${history.departure}. It ${history.evidence}. ${causes}` };
    }
    const { version, expires } = served.timestamp.signed;
    const isBehind = version < live.timestamp.signed.version;
    const since = isBehind ? (history.replacedAt ?? signedAt(live.timestamp.signed)) : undefined;
    const lag = since === undefined ? {} : { behindSince: formatTime(new Date(since)) };
    const facts = `serves timestamp ${version}, which expires at ${expires}, while the store has ${live.timestamp.signed.version}`;
    if (isBehind && this.isStale(served, since))
      return { ...lag, state: "stale", message: `${url} is stale. It ${facts}: ${FIX}` };
    const parallel = reader.settings.parallel ?? DEFAULT_PARALLEL;
    const { missing, paths } = await missingFiles(served, { parallel, deep: this.how.deep });
    const known = { ...lag, ...(paths && { paths }) };
    if (missing) return { ...known, state: "incomplete", message: `${url} is incomplete. It ${missing}: ${FIX}` };
    return isBehind
      ? { ...known, state: "behind", message: `${url} ${facts}, ${this.grace}` }
      : { ...known, state: "current" };
  }

  /** Another tool's timestamp does not say how old it is. No store keeps the renewals between the two timestamps. */
  private isStale({ timestamp }: Repository, since: number | undefined): boolean {
    const now = this.reader.host.now().getTime();
    const { lifetime = 0 } = extensionOf(this.live.timestamp.signed);
    const expiresSoon = Date.parse(timestamp.signed.expires) - now < lifetime * 250;
    return since === undefined || now - since > this.allowedMs || expiresSoon;
  }

  private isRecent(body: Body): boolean {
    return this.reader.host.now().getTime() - (signedAt(body) ?? 0) <= this.allowedMs;
  }

  /** One at a time, since a git store moves to the newest commit for it. */
  private reread(): Promise<Repository> {
    const { source, root, trusted } = this.live;
    const read = async () => {
      if (isStore(source)) await source.begin();
      return readRepository(source, root, { now: trusted.policy.now, acceptExpired: true });
    };
    const newest = this.rereading.then(read, read);
    this.rereading = newest;
    return newest;
  }
}
