import { html, type Markup } from "./markup.js";

/** Only fonts that the reader's system has. Colour never says anything alone, so that a print in grey says the same. */
export const STYLE: Markup = html`<style>
:root { color-scheme: light; --ink: #1c2430; --quiet: #566070; --rule: #d5dae1; --use: #2b6cb0; --bad: #b42318; --warn: #96560a; --good: #1a7240; }
body { max-width: 62rem; margin: 2rem auto; padding: 0 1.25rem; color: var(--ink); background: #fff;
  font: 15px/1.55 system-ui, "Segoe UI", "Noto Sans", "Noto Sans Thai", "Leelawadee UI", "Noto Sans JP", "Hiragino Sans", "Yu Gothic UI", sans-serif; }
h1 { font-size: 1.5rem; margin: 0; }
h2 { font-size: 1.15rem; margin: 2.2rem 0 .5rem; break-after: avoid; }
h3 { font-size: 1rem; margin: 1rem 0 .2rem; break-after: avoid; }
p, ul { margin: .3rem 0; }
ul { padding-left: 1.2rem; }
td, li, p { overflow-wrap: anywhere; }
.quiet { color: var(--quiet); }
.verdict { margin-top: 1.2rem; padding: 1rem 1.25rem; border: 1px solid var(--rule); border-left: 6px solid var(--tone); border-radius: 4px; }
.verdict h2 { margin: 0 0 .4rem; font-size: 1.3rem; color: var(--tone); }
.bad { --tone: var(--bad); } .warn, .gain { --tone: var(--warn); } .good { --tone: var(--good); } .loss { --tone: var(--use); }
.tag { color: var(--tone, var(--quiet)); font-weight: 600; }
table { width: 100%; border-collapse: collapse; font-size: .92rem; }
th, td { padding: .35rem .9rem .35rem 0; border-bottom: 1px solid var(--rule); text-align: left; vertical-align: top; }
th { color: var(--quiet); font-weight: 600; }
td:first-child { min-width: 9rem; }
.rules table { table-layout: fixed; } .rules th:first-child { width: 24%; } .rules th:nth-child(2) { width: 12%; } .rules th:nth-child(3) { width: 16%; }
.names { display: block; line-height: 1.3; font-size: .8em; color: var(--quiet); }
td p { margin: 0; }
.number { text-align: right; font-variant-numeric: tabular-nums; white-space: nowrap; }
time { white-space: nowrap; font-variant-numeric: tabular-nums; }
.charts { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(24rem, 100%), 1fr)); gap: .8rem 2rem; margin-bottom: .8rem; }
figure { margin: 0; break-inside: avoid; }
figcaption { font-weight: 600; }
svg { width: 100%; } svg text { font-size: 11px; fill: var(--quiet); } svg line { stroke: var(--rule); }
.use rect { fill: var(--use); } .refusals rect { fill: var(--bad); }
@page { margin: 15mm; }
@media print { body { max-width: none; margin: 0; padding: 0; font-size: 10pt; } tr:not(:has(.names)) { break-inside: avoid; } .charts { grid-template-columns: 1fr 1fr; } }
</style>`;
