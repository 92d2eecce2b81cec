/** `audit report` and `audit access`, as text and as CSV. */

import { print, printTable } from "../../shared/command/terminal.js";
import { when, zoneName } from "../commands/period.js";
import type { ChannelAccess, Report } from "../queries/report.js";
import type { Span } from "../read/period.js";
import type { Outage } from "../read/service.js";
import { describeAuthor, describeAuthors, describeNoEffect, listEffects, listFolders, NO_NOTE } from "./changes.js";
import { toCsv } from "./csv.js";
import { effectsOf } from "./effects.js";
import {
  describeBlockSpan,
  describeCallChain,
  describeClockJump,
  describeGap,
  describeScope,
  describeSpan,
  describeVerdict,
} from "./text.js";

function printSection(title: string, lines: string[]): void {
  print("", title);
  for (const line of lines.length > 0 ? lines : ["none"]) print(`  ${line}`);
}

export function printReport(report: Report): void {
  const { chain, callChain, callGaps, usage, unusedGrants, changes, outages } = report;
  print(...describeScope(report));
  printSection(`The chain ${chain.ok ? "verifies" : "does NOT verify"}:`, describeVerdict(chain));
  if (callChain.chains.length > 0) printSection("The call logs:", describeCallChain(callChain));
  print("", ...callGaps.map((gap) => `The counts of calls may be too low: ${describeGap(gap)}`));
  printTable(
    ["CLIENT", "CHANNEL", "ASSERTIONS", "REFUSALS", "CALLS", "REFUSED CALLS", "WEBHOOKS", "LAST ASSERTION"],
    usage.map((use) => [
      use.client || "-",
      use.channel || "-",
      ...[use.assertions, use.refusals, use.calls, use.refusedCalls, use.webhooks].map(String),
      when(use.last ?? "-"),
    ]),
  );
  print(`Failed TLS handshakes: ${report.failedHandshakes}`);
  const grants = unusedGrants.map((grant) => `${grant.client} for ${grant.channel}, ${describeSpan(grant)}`);
  printSection("Grants with no assertion in this period:", grants);
  const loads = changes.flatMap((load) => {
    const effects = listEffects(load).map(({ subject, words }) => `${subject}: ${words}`);
    const lines = [...describeAuthors(load), ...(effects.length > 0 ? effects : [describeNoEffect(load)])].map(
      (line) => `  ${line}`,
    );
    return [`${when(load.time)} in ${listFolders(load)}`, ...lines];
  });
  printSection("Changes to the configuration. Who and why are claims by whoever could write signer.yaml:", loads);
  printSection(
    "Blocks:",
    report.blocks.map((block) => `${describeBlockSpan(block)}, ${describeSpan(block)}`),
  );
  const describe = (outage: Outage): string => `${outage.folder}, ${describeSpan(outage)}: ${outage.cause}`;
  if (report.blockFaults.length > 0) printSection("Faults with blocks:", report.blockFaults.map(describe));
  printSection("Outages:", outages.map(describe));
  if (report.clockJumps.length > 0) printSection("The signer's clock:", report.clockJumps.map(describeClockJump));
}

export function printAccess(access: ChannelAccess): void {
  const { channel, could, did } = access;
  print(...describeScope(access));
  const grants = could.map((each) => `${each.client}, ${describeSpan(each)} (${each.channel}, ${each.channelId})`);
  printSection(`Who could get assertions for ${channel}:`, grants);
  const uses = did.map(
    (use) =>
      `${use.client}: ${use.assertions} assertion${use.assertions === 1 ? "" : "s"}, from ${when(use.first)} to ${when(use.last)}`,
  );
  printSection("Who did:", uses);
}

const COLUMNS =
  "section from to folder client channel assertions refusals user sudoUser host command reason detail calls refusedCalls webhooks";

type Row = Partial<Span> & { section: string; [column: string]: unknown };

/** One table, which a spreadsheet can filter by its first column. */
export function reportAsCsv(report: Report): string {
  const { since, until, logBegins, gaps, callGaps, chain, usage, unusedGrants, changes, outages } = report;
  const changeRows = changes.flatMap(({ time, folder, by, changes: each }) => {
    const load = { section: "change", from: time, folder };
    const authors = by.map((note) => ({
      ...note,
      ...load,
      detail: note.user ? `noted at ${when(note.at)}` : describeAuthor(note),
    }));
    const effects = each.flatMap((change) =>
      effectsOf(change).map(({ subject, words }) => ({
        ...load,
        [change.kind]: change.name,
        detail: `${subject}: ${words}`,
      })),
    );
    return [...(by.length > 0 ? authors : [{ ...load, detail: NO_NOTE }]), ...effects];
  });
  const rows: Row[] = [
    {
      section: "period",
      from: since,
      to: until,
      detail: `the log begins at ${when(logBegins)}; times are in ${zoneName() ?? "UTC"}`,
    },
    ...report.replicas.map(({ folder, begins, ends }) => ({ section: "log", folder, from: begins, to: ends })),
    { section: "chain", detail: chain.ok ? "verifies" : "does NOT verify" },
    ...describeVerdict(chain).map((line) => ({ section: "chain", detail: line.trim() })),
    ...gaps.map((gap) => ({ section: "gap in the log", ...gap, detail: gap.cause })),
    ...callGaps.map((gap) => ({ section: "gap in the call log", ...gap, detail: gap.cause })),
    ...usage.map((use) => ({ section: "use", ...use, from: use.first, to: use.last })),
    { section: "failed handshakes", refusals: report.failedHandshakes },
    ...unusedGrants.map((grant) => ({ section: "unused grant", ...grant })),
    ...changeRows,
    ...report.blockFaults.map((fault) => ({ section: "fault with a block", ...fault, detail: fault.cause })),
    ...outages.map((outage) => ({ section: "gap in service", ...outage, detail: outage.cause })),
    ...report.clockJumps.map((jump) => ({ section: "clock", from: jump.time, detail: describeClockJump(jump) })),
  ];
  const inZone = (row: Row): Row => ({ ...row, from: when(row.from ?? ""), to: when(row.to ?? "") });
  return toCsv(COLUMNS.split(" "), rows.map(inZone));
}
