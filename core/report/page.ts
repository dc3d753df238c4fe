import { foldLevels } from "../artifacts/patterns.ts";
import type { Proposal, RoleStatus, SignatureCheck, StatusResult } from "../results.ts";
import { MARKS, needSummary } from "./changes.ts";
import { html } from "./html.ts";
import { historySection } from "./page-history.ts";
import { fetchSection, releaseSections } from "./page-releases.ts";
import { STYLE } from "./page-style.ts";
import { contents, expiry, mirrorState, tally } from "./status.ts";
import { counted, firstOf, shortId } from "./text.ts";

const CHANGES_SHOWN = 200;

function time(moment: string | undefined) {
  return moment && html`<time datetime="${moment}">${moment.replace(/T(\d\d:\d\d).*Z$/, " $1 UTC")}</time>`;
}

/** A message, with the commands that it quotes set as code. */
function withCommands(message: string) {
  return message
    .split(/"(tufseal [^"]*)"/)
    .map((part, at) => (at % 2 ? html`<code class="command">${part}</code>` : html`${part}`));
}

function keyItem(id: string, signed: boolean, ref: string | undefined) {
  const state = signed ? html`<span class="good">signed</span>` : html`<span class="dim">not signed</span>`;
  return html`<li><code title="${id}">${ref ?? shortId(id)}</code> ${state}</li>`;
}

function signatures(check: SignatureCheck | undefined, label = "") {
  if (!check) return undefined;
  const refs = new Map(Object.entries(check.refs ?? {}));
  const keys = [...check.signed, ...check.unsigned].map((id) => keyItem(id, check.signed.includes(id), refs.get(id)));
  const verdict = html`<span class="${check.met ? "" : "bad"}">${label}${tally(check)}</span>`;
  return html`${verdict}<ul class="plain">${keys}</ul>`;
}

function roleRow(role: RoleStatus, now: string) {
  const paths = foldLevels(role.paths ?? []);
  return html`<tr style="--depth: ${role.depth}">
<th scope="row">${role.role}<small title="${paths.join(", ")}">${firstOf(paths, 4).join(", ")}</small></th>
<td data-label="Version">${role.version}</td>
<td data-label="Expires"><span class="${role.expired ? "bad" : ""}">${expiry(role, now)}</span><small>${time(role.expires)}</small></td>
<td data-label="Holds">${contents(role)}</td>
<td data-label="Signatures">${signatures(role.signatures)}${signatures(role.previousSignatures, "Previous root: ")}</td>
</tr>`;
}

function proposalBox({ role, state, reason, digest, releases, changes, needs }: Proposal) {
  const more = changes.length - CHANGES_SHOWN;
  const changeItems = changes
    .slice(0, CHANGES_SHOWN)
    .map(
      (change) =>
        html`<li class="${change.action}"><code>${MARKS[change.action]} ${change.role} ${change.subject}: ${change.detail}</code></li>`,
    );
  const needLists = needs.map(
    (need) =>
      html`<p>${needSummary(need)}</p><ul class="plain">${need.keys.map((key) => keyItem(key.id, key.signed, key.ref))}</ul>`,
  );
  return html`<section class="box">
<h3>${[role, ...releases].join(" · ")} <span class="state ${state}">${state}</span></h3>
<p class="reason">${withCommands(reason)}<small>Digest <code>${digest}</code></small></p>
<ul class="plain">${changeItems}${more > 0 && html`<li class="dim">and ${more} more</li>`}</ul>${needLists}
</section>`;
}

function verdict({ problems, artifacts, pending }: StatusResult) {
  if (problems.length > 0) {
    const items = problems.map((problem) => html`<li>${withCommands(problem)}</li>`);
    return html`<div class="box verdict bad"><strong>${counted(problems.length, "problem")}</strong><ul>${items}</ul></div>`;
  }
  const stored = artifacts !== undefined && ` Verified ${counted(artifacts, "stored artifact")}.`;
  const dead = pending.filter(({ state }) => state === "stale" || state === "invalid").length;
  if (dead > 0) {
    const title = `${counted(dead, "pending change")} can no longer be published.`;
    return html`<div class="box verdict warn"><strong>${title}</strong> <a href="#pending">See what to do.</a>${stored}</div>`;
  }
  return html`<div class="box verdict good"><strong>No problems found.</strong>${stored}</div>`;
}

function mirrorSection({ mirrors = [] }: StatusResult) {
  const items = mirrors.map((mirror) => {
    const isFine = mirror.state === "current" || mirror.state === "behind";
    return html`<li><code>${mirror.url}</code> <span class="${isFine ? "good" : "bad"}">${mirrorState(mirror)}</span></li>`;
  });
  return items.length > 0 && html`<h2>Mirrors</h2><ul class="plain">${items}</ul>`;
}

export function isStatusPage(start: string): boolean {
  return start.startsWith("<!doctype html>") && start.includes("<title>Repository status</title>");
}

/** One self-contained page, with no script and no request, that can be published beside the repository. */
export function statusPage(status: StatusResult): string {
  return html`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Repository status</title>
${STYLE}
</head>
<body>
<h1>Repository status</h1>
<p class="dim"><code>${status.store}</code><br>Checked at ${time(status.checkedAt)}. Times below count from then.</p>
${verdict(status)}
${releaseSections(status)}
${fetchSection(status)}
${historySection(status)}
${mirrorSection(status)}
<h2>Roles</h2>
<div class="scroll"><table>
<thead><tr><th>Role and paths</th><th>Version</th><th>Expires</th><th>Holds</th><th>Signatures</th></tr></thead>
<tbody>${status.roles.map((role) => roleRow(role, status.checkedAt))}</tbody>
</table></div>
<h2 id="pending">Pending changes</h2>
${status.pending.length > 0 ? status.pending.map(proposalBox) : html`<p class="dim">None.</p>`}
</body>
</html>`.markup;
}
