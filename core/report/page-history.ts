import type { StatusResult } from "../results.ts";
import { html } from "./html.ts";
import { describeActor } from "./log.ts";
import { counted } from "./text.ts";

export function historySection({ history }: StatusResult) {
  if (!history) return html``;
  const { size, unlogged = 0, recent } = history;
  const rows = recent.map(({ snapshot, time, by, madeBy = [], changes }) => {
    const makers = madeBy.map(
      (one) => html`<small>Made by ${[one.command, describeActor(one)].filter(Boolean).join(", ")}</small>`,
    );
    return html`<tr><th>${time?.replace(/T(\d\d:\d\d).*/, " $1 UTC")}<small>Snapshot ${snapshot}</small></th>
<td data-label="Job">${by?.command}<small>${by && describeActor(by)}</small>${makers}</td>
<td data-label="Changes"><ul class="plain">${changes.map((line) => html`<li>${line}</li>`)}</ul></td></tr>`;
  });
  const waiting = unlogged > 0 ? `, and ${counted(unlogged, "change")} to come with the next refresh` : "";
  const about =
    size === undefined
      ? "The repository keeps no log."
      : `The log has ${size} ${size === 1 ? "entry" : "entries"}${waiting}.`;
  return html`<h2>Recent changes</h2>
<div class="scroll"><table>
<thead><tr><th>When</th><th>Job</th><th>Changes</th></tr></thead>
<tbody>${rows}</tbody>
</table></div>
<p class="dim">${about} Times and jobs are the signers' own claims.</p>`;
}
