// Which targets have downloads. The timestamp records it, so that every job keeps them.
import { pathMatcher } from "../artifacts/patterns.ts";
import { TufsealError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { sameJson } from "../metadata/canonical.ts";
import { type DownloadRule, extensionOf } from "../metadata/extension.ts";
import type { Settings } from "../schema/settings.ts";
import type { Repository } from "../trust/repository.ts";

export function recordedRule(live: Repository | undefined): DownloadRule | undefined {
  return live && extensionOf(live.timestamp.signed).downloads;
}

/** The rule after a write with these settings. Undefined for a repository that has never had downloads. */
export function ruleAfter(settings: Settings, live: Repository | undefined): DownloadRule | undefined {
  const had = recordedRule(live);
  const patterns = [...new Set(settings.downloads ?? had?.patterns)].filter((pattern) => pattern !== "none");
  if (!had && patterns.length === 0) return undefined;
  if (bytesOf(patterns) > LIMITS.downloadPatternBytes) {
    const problem = `the patterns in downloads are over the limit of ${LIMITS.downloadPatternBytes} bytes in all`;
    throw new TufsealError("limit", `${problem}: use * in place of some`);
  }
  // This throws for a pattern that cannot be read, before the repository remembers it.
  pathMatcher(patterns);
  const former = [...new Set([...(had?.patterns ?? []), ...(had?.former ?? [])])].filter(
    (pattern) => !patterns.includes(pattern),
  );
  while (bytesOf(former) > LIMITS.downloadPatternBytes) former.pop();
  // Settings that give patterns without the consent take it back.
  const html = settings.downloads_html ?? (!settings.downloads && !!had?.html);
  return { patterns, former, html };
}

/** Whether a write with these settings would record another rule. */
export function changesRule(settings: Settings, live: Repository | undefined): boolean {
  return !sameJson(ruleAfter(settings, live), recordedRule(live));
}

/** For a person who is asked to agree to that. */
export function ruleNotes(settings: Settings, live: Repository | undefined): string[] {
  const rule = changesRule(settings, live) && ruleAfter(settings, live);
  if (!rule) return [];
  if (rule.patterns.length === 0) return ["downloads/ loses every plain copy"];
  return [`downloads/ gets plain copies of ${rule.patterns.join(", ")}, ${rule.html ? "with" : "without"} HTML pages`];
}

function bytesOf(patterns: readonly string[]): number {
  return Buffer.byteLength(JSON.stringify(patterns));
}
