import { html } from "./html.ts";

export const STYLE = html`<style>
:root { color-scheme: light dark; --line: #8884; --dim: #59636e; --good: #1a7f37; --warn: #8a5c00; --bad: #cf222e }
@media (prefers-color-scheme: dark) { :root { --dim: #9ba5b0; --good: #3fb950; --warn: #d29922; --bad: #ff7b72 } }
body { font: 15px/1.5 system-ui, sans-serif; max-width: 68rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.5rem; margin: 0 }
h2 { font-size: 1.15rem; margin: 2rem 0 .5rem }
h3 { font-size: 1rem; margin: 0 }
p, ul { margin: .4rem 0 }
p, li, h3 { overflow-wrap: anywhere }
pre { white-space: pre-wrap; overflow-wrap: anywhere; user-select: all }
pre span { display: inline-block; max-width: 100% }
code { font: .87em ui-monospace, monospace }
th code { font-weight: bold }
a { color: inherit }
.command { display: inline-block; max-width: 100%; padding: 0 .3em; border-radius: 4px; background: #8882; user-select: all }
.reason::first-letter { text-transform: uppercase }
.scroll + p { margin-top: .8rem }
small { display: block; color: var(--dim); font-size: .87em; font-weight: normal }
.scroll { overflow-x: auto }
table { border-collapse: collapse; width: 100% }
th, td { text-align: left; vertical-align: top; padding: .5rem 1rem .5rem 0; border-bottom: 1px solid var(--line) }
td { white-space: nowrap }
thead th { color: var(--dim); font-size: .87em }
tbody th { padding-left: calc(var(--depth) * 1.25rem); min-width: 7rem; overflow-wrap: anywhere }
.plain { list-style: none; padding: 0 }
td .plain { margin: 0 }
.box { border: 1px solid var(--line); border-radius: 6px; padding: .6rem 1rem; margin: 1rem 0 }
.state { float: right; font-size: .87em }
.verdict { border-left: 5px solid }
.verdict ul { padding-left: 1.2rem }
.dim { color: var(--dim) }
.good, .add, .ready { color: var(--good) }
.warn, .change, .waiting { color: var(--warn) }
.bad, .remove, .stale, .invalid { color: var(--bad) }
@media (max-width: 46rem) {
  thead, td:empty { display: none }
  table, tbody, tr, th, td { display: block }
  tr { border-bottom: 1px solid var(--line); padding: .6rem 0 .6rem calc(var(--depth, 0) * .75rem) }
  tbody th, td { border: 0; padding: 0; white-space: normal }
  td { padding-left: 6rem }
  td::before { content: attr(data-label); float: left; margin-left: -6rem; color: var(--dim) }
}
</style>`;
