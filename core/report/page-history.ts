import type { StatusResult } from "../results.ts";
import { html } from "./html.ts";
import { describeActor, describeLag } from "./log.ts";

export function historySection({ history }: StatusResult) {
  if (!history) return html``;
  const rows = history.recent.map(({ snapshot, time, by, madeBy = [], changes }) => {
    const makers = madeBy.map(
      (one) => html`<small>Made by ${[one.command, describeActor(one)].filter(Boolean).join(", ")}</small>`,
    );
    return html`<tr><th>${time?.replace(/T(\d\d:\d\d).*/, " $1 UTC")}<small>Snapshot ${snapshot}</small></th>
<td data-label="Job">${by?.command}<small>${by && describeActor(by)}</small>${makers}</td>
<td data-label="Changes"><ul class="plain">${changes.map((line) => html`<li>${line}</li>`)}</ul></td></tr>`;
  });
  const about = history.size === undefined ? "The repository keeps no log." : describeLag(history);
  return html`<h2>Recent changes</h2>
<div class="scroll"><table>
<thead><tr><th>When</th><th>Job</th><th>Changes</th></tr></thead>
<tbody>${rows}</tbody>
</table></div>
<p class="dim">${about} Times and jobs are the signers' own claims.</p>`;
}
