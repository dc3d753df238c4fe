import type { StatusResult } from "../results.ts";
import { html } from "./html.ts";
import { shellWord } from "./text.ts";

/** How to fetch the newest release, and the pin that this rests on. */
export function fetchSection({ url, store, rootSha256, releases = [] }: StatusResult) {
  if (!rootSha256) return html``;
  const [newest] = releases;
  const which = newest ? [`--release=${newest.release}`, `--role=${newest.role}`, "--path=**"] : ["--latest"];
  const words = [...which, `--store=${url ?? store}`, `--root-sha256=${rootSha256}`, "--out=download"];
  return html`<h2>Fetch a release</h2>
<pre class="box"><code>tufseal get${words.map((word) => html` <span>${shellWord(word)}</span>`)}</code></pre>
<p>The root pin is <code>${rootSha256}</code>. Whoever can change this page can change the pin, so compare it with one that you got another way.</p>`;
}

export function releaseSections({ releases = [], channels = [], drafts = [], revocations = [] }: StatusResult) {
  const cells = (role: string, signedAt: string | undefined) =>
    html`<td data-label="Signed by">${role}</td><td data-label="When">${signedAt?.replace("T", " ").replace(/:\d\dZ/, " UTC")}</td>`;
  const channelRows = channels.map(({ channel, release, role, signedAt }) => {
    return html`<tr><th><code>${channel}</code></th><td data-label="Release">${release}</td>${cells(role, signedAt)}</tr>`;
  });
  const releaseRows = releases.map(({ release, role, signedAt, targets }) => {
    return html`<tr><th>${release}</th><td data-label="Targets">${targets}</td>${cells(role, signedAt)}</tr>`;
  });
  const revokedRows = revocations.map(({ release, target, folder, reason, role, at }) => {
    const what = target ? html`<code>${target}</code>` : html`${release}<small>${folder}</small>`;
    return html`<tr><th>${what}</th><td data-label="Reason">${reason}</td>${cells(role, at)}</tr>`;
  });
  const table = (headings: string[], rows: typeof releaseRows) => html`<div class="scroll"><table>
<thead><tr>${[...headings, "Signed by", "When"].map((heading) => html`<th>${heading}</th>`)}</tr></thead>
<tbody>${rows}</tbody>
</table></div>`;
  return html`${channels.length > 0 && html`<h2>Channels</h2>${table(["Channel", "Release"], channelRows)}`}
<h2>Newest releases</h2>
${releases.length > 0 ? table(["Release", "Targets"], releaseRows) : html`<p class="dim">None.</p>`}
${revocations.length > 0 && html`<h2>Recent revocations</h2>${table(["Revoked", "Reason"], revokedRows)}`}
${drafts.length > 0 && html`<p>Drafts, not yet published: ${drafts.map(({ release, role }) => `${release} (role ${role})`).join(", ")}.</p>`}`;
}
