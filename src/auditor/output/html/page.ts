/** `audit report --html`: one page, with no script and nothing to fetch. */

import { plainTime, toDate, zoneName } from "../../commands/period.js";
import type { Use } from "../../queries/counts.js";
import type { Report } from "../../queries/report.js";
import type { Load } from "../../read/history.js";
import type { Outage } from "../../read/service.js";
import { describeAuthors, describeNoEffect, listEffects, listFolders } from "../changes.js";
import { describeClient } from "../permissions.js";
import { describeBlockSpan, describeCallChain, describeClockJump, describeGap, describeVerdict } from "../text.js";
import { charts } from "./chart.js";
import { type Content, counted, html, type Markup, table } from "./markup.js";
import { STYLE } from "./style.js";
import { verdict } from "./verdict.js";

const USES_SHOWN = 30;
const EFFECTS_SHOWN = 30;
const NAME_ORDER = new Intl.Collator("en", { numeric: true });
const TAGS = { gain: "Gain", loss: "Loss", other: "Change" };

const time = (iso: string | null, ifNone = ""): Content =>
  iso === null ? ifNone : html`<time>${plainTime(iso)}</time>`;
const lines = (all: Content[]): Content => all.map((line) => html`<p>${line}</p>`);

function groupedBy<T>(all: T[], toKey: (each: T) => string): [T, ...T[]][] {
  const groups = new Map<string, [T, ...T[]]>();
  for (const each of all) {
    const key = toKey(each);
    if (groups.has(key)) groups.get(key)?.push(each);
    else groups.set(key, [each]);
  }
  return [...groups.values()];
}

function uses({ usage, failedHandshakes }: Report): Content {
  const trouble = ({ refusals, refusedCalls }: Use): number => refusals + refusedCalls;
  const sorted = usage.toSorted((a, b) => trouble(b) - trouble(a) || b.calls + b.assertions - a.calls - a.assertions);
  const rows = sorted
    .slice(0, USES_SHOWN)
    .map((use) => [
      use.client || "not known",
      use.channel || "not known",
      use.assertions,
      use.refusals,
      use.calls,
      use.refusedCalls,
      use.webhooks,
    ]);
  const rest = usage.length - rows.length;
  return [
    rows.length > 0 &&
      table(["Client", "Channel", "Assertions", "Refusals", "Calls", "Refused calls", "Webhooks"], rows, ""),
    html`<p class="quiet">${rest > 0 && `${counted(rest, "more row")} with fewer refusals or less use: see the CSV. `}An assertion lets a bot get a token
from LINE. Calls and webhooks are counted only for bots with a call log. ${counted(failedHandshakes, "TLS handshake")} failed.</p>\n`,
  ];
}

/** Clients with the same rules share a row, so that a thousand of them can still be read. */
function permissions({ clients }: Report): Content {
  const described = clients.map(({ client, settings }) => ({
    client,
    rules: describeClient(settings).filter(([label]) => label !== "Identity" && label !== "Rates"),
  }));
  const rows = groupedBy(described, ({ rules }) => JSON.stringify(rules)).map((group) => {
    const [channels, calls, ...others] = group[0].rules;
    const names = group
      .map(({ client }) => client)
      .sort(NAME_ORDER.compare)
      .join(", ");
    const rest = lines(others.map(([label, text]) => html`<span class="quiet">${label}:</span> ${text}`));
    return [
      group.length > 1 ? html`<b>${counted(group.length, "client")}:</b> <span class="names">${names}</span>` : names,
      channels?.[1],
      calls?.[1],
      rest,
    ];
  });
  return table(["Client", "Channels", "Calls", "Rules"], rows, "No client is enabled.");
}

function change(load: Load): Content[] {
  const effects = groupedBy(listEffects(load), ({ words }) => words).map((group) => {
    const [{ direction, words }] = group;
    return html`<span class="tag ${direction}">${TAGS[direction]}:</span> <b>${group.map(({ subject }) => subject).join(", ")}</b>: ${words}`;
  });
  const rest = effects.splice(EFFECTS_SHOWN).length;
  if (rest > 0) effects.push(html`<b>And ${counted(rest, "more change")}: see the CSV.</b>`);
  const source = html`<p class="quiet">${describeAuthors(load).join("; ")}. Loaded in ${listFolders(load)}.</p>`;
  return [time(load.time), [lines(effects.length > 0 ? effects : [describeNoEffect(load)]), source]];
}

function findLogEnd({ chain, callChain }: Report): string | null {
  const times = [...chain.chains, ...callChain.chains].map(({ head }) => head?.time ?? "");
  return times.sort().at(-1) || null;
}

function body(report: Report): Markup {
  const { since, until, logBegins, chain, callChain, callGaps, days, blocks, blockFaults, outages, changes } = report;
  const [from, to] = [since ?? logBegins, until ?? findLogEnd(report)];
  const blockRows = blocks.map((block) => [
    time(block.from, "earlier"),
    time(block.to, "still in force"),
    describeBlockSpan(block),
  ]);
  const toRow = ({ from, to, folder, cause }: Outage): Content[] => [
    time(from),
    time(to, "the log's end"),
    `${folder}: ${cause}`,
  ];
  const proofs = [...describeVerdict(chain), ...describeCallChain(callChain), ...callGaps.map(describeGap)];
  return html`<h1>line-signer audit report</h1>
<p class="quiet">${from === null ? "The log has no record." : html`From ${time(from)} to ${time(to)}, in ${zoneName() ?? "UTC"}.`}</p>
${verdict(report)}
<h2>Use and refusals by day</h2>
${charts(days, toDate(from ?? ""), toDate(to ?? ""))}${uses(report)}
<h2>Blocks</h2>
${table(["From", "Until", "What was shut out"], blockRows, "There was none.")}
${blockFaults.length > 0 && table(["From", "Until", "Fault"], blockFaults.map(toRow), "")}
<h2>Who may do what</h2>
<p class="quiet">The enabled clients at the end of the period.</p>
<div class="rules">${permissions(report)}</div>
<h2>Changes</h2>
<p class="quiet">A gain lets someone do more. Who and why are claims by whoever could write the configuration.</p>
${table(["When", "What"], changes.map(change), "Nothing was changed.")}
<h2>Outages</h2>
${table(["From", "Until", "Cause"], outages.map(toRow), "There was none.")}
${lines(report.clockJumps.map(describeClockJump))}<h2>For the auditor</h2>
<div class="quiet">${lines(proofs)}</div>\n`;
}

export function reportAsHtml(report: Report): string {
  return html`<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>line-signer audit report</title>
${STYLE}</head><body>
${body(report)}</body></html>
`.text;
}
