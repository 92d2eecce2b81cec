import { type Command, Option } from "commander";
import { print, printEach, printJson, printToStderr, repeated } from "../../shared/command/terminal.js";
import { Failure } from "../../shared/failure.js";
import { reportAsHtml } from "../output/html/page.js";
import { printAccess, printReport, reportAsCsv } from "../output/report.js";
import { describeExposure, describeGap, describeRecord, describeVerdict, describeZone } from "../output/text.js";
import { findExposure } from "../queries/exposure.js";
import { makeReport, selectAccess } from "../queries/report.js";
import { type Filter, isForCallLog, search } from "../queries/search.js";
import { MARGIN_MS } from "../read/audit-logs.js";
import { findChainGaps } from "../read/coverage.js";
import { overlaps } from "../read/period.js";
import type { Verdict } from "../read/verify.js";
import { LogWalk, verifyLogs } from "../read/walk.js";
import { failOnGaps, findAuditSource, findSource, unknownName, withEvidenceOptions } from "./options.js";
import { toDate, withTimeOptions, withZoneOption } from "./period.js";
import { keepOption, prune } from "./prune.js";
import { recipients } from "./recipients.js";
import { reconcile } from "./reconcile.js";
import { trace } from "./trace.js";

type Options = Filter & { json?: boolean; csv?: boolean; html?: boolean };

const EVENT_RULE =
  "Events begin with assertion, request, tls, call, gateway, webhook, config, block, fault, server, log, clock or checkpoint.";
const CRASHED_HELP = "this replica has crashed, and its log has lost no record; repeatable";
const KEEP = "Keep these files as evidence, and compare them with your log collector's copy.";

function failOnMissingHeads({ missingHeads }: Verdict): void {
  const cause = (head: string): string =>
    `no line has the hash ${head}: records were cut off or rewritten, or it is from another log`;
  if (missingHeads.length > 0) throw new AggregateError(missingHeads.map((head) => new Failure(cause(head), KEEP)));
}

function failOnProblems(chains: Verdict["chains"]): void {
  const problems = chains.map(({ problem }) => problem).filter((problem) => problem !== undefined);
  const failures = problems.map(({ file, line, cause }) => new Failure(`${file}:${line}: ${cause}`, KEEP));
  if (failures.length > 0) throw new AggregateError(failures);
}

async function verify(given: string[], options: Options, command: Command): Promise<void> {
  const { audit, calls, evidence, progress } = await findSource(given, command);
  const verdict = verifyLogs([...audit, ...calls], evidence, progress);
  if (options.json) printJson(verdict);
  else print(...describeZone(), ...describeVerdict(verdict));
  failOnProblems(verdict.chains);
  failOnMissingHeads(verdict);
}

async function searchLog(given: string[], options: Options, command: Command): Promise<void> {
  const { audit, calls, progress } = await findSource(given, command);
  const { since = -Infinity, until = Infinity } = options;
  // On a terminal the records show the progress themselves.
  const shown = { progress: process.stdout.isTTY ? undefined : progress };
  const walk =
    audit.length === 0 || isForCallLog(options.event)
      ? new LogWalk(calls, shown, { since: since - MARGIN_MS, until: until + MARGIN_MS })
      : new LogWalk(audit, shown);
  if (!options.json) printToStderr(...describeZone());
  const count = await printEach(search(walk, options), options.json ? JSON.stringify : describeRecord);
  if (!process.stdout.writable) return;
  if (count === 0) printToStderr(`No record matches.${options.event ? ` ${EVENT_RULE}` : ""}`);
  const gaps = findChainGaps(walk);
  const hasReadAll = walk.unreadFiles.length === 0;
  for (const gap of gaps) {
    if (hasReadAll && !overlaps(gap, options)) printToStderr(`warning: outside this period, ${describeGap(gap)}`);
  }
  failOnGaps(gaps.filter((gap) => overlaps(gap, options)));
}

async function exposure(given: string[], options: Options & { client: string }, command: Command): Promise<void> {
  const { exposure: found, isKnown } = findExposure(await findAuditSource(given, command), options.client, options);
  if (!isKnown && found.gaps.length === 0) throw unknownName("client", options.client);
  if (options.json) printJson(found);
  else print(...describeExposure(found));
  failOnGaps(found.gaps);
}

async function report(given: string[], options: Options, command: Command): Promise<void> {
  const found = makeReport(await findAuditSource(given, command), options, toDate);
  if (options.json) printJson(found);
  else if (options.csv) process.stdout.write(reportAsCsv(found));
  else if (options.html) process.stdout.write(reportAsHtml(found));
  else printReport(found);
  failOnGaps(found.gaps);
  failOnProblems(found.callChain.chains.filter(({ isStartMissing }) => !isStartMissing));
  failOnMissingHeads(found.chain);
}

async function access(given: string[], options: Options & { channel: string }, command: Command): Promise<void> {
  const { channel } = options;
  const whole = makeReport({ ...(await findAuditSource(given, command)), calls: [] }, options);
  if (!whole.channels.includes(channel) && whole.gaps.length === 0) throw unknownName("channel", channel);
  const found = selectAccess(channel, whole);
  if (options.json) printJson(found);
  else printAccess(found);
  failOnGaps(found.gaps);
}

export function register(program: Command): void {
  const audit = program.command("audit").description("verify and query the audit log");
  const reading = (name: string, description: string): Command =>
    withZoneOption(audit.command(name))
      .description(description)
      .argument("[dir...]", "the folders of audit logs and call logs (default: the configured ones)")
      .option("--json", "print JSON");

  withEvidenceOptions(reading("verify", "check that no record was edited, inserted, removed or reordered")).action(
    verify,
  );

  withEvidenceOptions(
    withTimeOptions(reading("report", "sum up a period: use, unused grants, changes, gaps and the chain")),
  )
    .addOption(new Option("--csv", "print CSV for a spreadsheet").conflicts("json"))
    .addOption(new Option("--html", "print one page for a browser, which needs no network").conflicts(["json", "csv"]))
    .action(report);

  withTimeOptions(reading("access", "say who could get a channel's assertions, when, and who did"))
    .requiredOption("--channel <name or ID>", "the channel to ask about")
    .action(access);

  withTimeOptions(reading("search", "print the records that match; --json gives JSON Lines"))
    .option("--client <name>", "only this client")
    .option("--channel <name or ID>", "only this channel")
    .option("--event <name>", "such as assertion.issued, or config for all config.* events")
    .action(searchLog);

  reading("trace", "say who received each assertion in the text on standard input")
    .option("--signing-key <file>", "the channel's public JWK, to check one that has no record")
    .action(trace);

  withTimeOptions(reading("exposure", "show the assertions that a client got, and when their tokens expire"))
    .requiredOption("--client <name>", "the client to ask about")
    .action(exposure);

  withEvidenceOptions(
    withTimeOptions(reading("recipients", "list the customers whom a bot wrote to, heard from or looked up")),
  )
    .requiredOption("--client <name>", "the client to ask about")
    .option("--channel <name or ID>", "only this channel")
    .option("--new-replica <folder>", "this replica was added, and has no earlier log; repeatable", repeated)
    .option("--crashed <folder>", CRASHED_HELP, repeated)
    .addOption(new Option("--csv", "print CSV for a spreadsheet").conflicts("json"))
    .action(recipients);

  withEvidenceOptions(
    reading("reconcile <file>", "compare LINE's counts, from `inspect --deliveries --json`, with the call logs"),
  )
    .option("--api-only", "also fail if anything was sent from LINE's own screens")
    .option("--strict", "also fail if a count is unknown although LINE is ready, or the file is over 2 days old")
    .option("--crashed <folder>", CRASHED_HELP, repeated)
    .action(reconcile);

  withEvidenceOptions(reading("prune", "verify and remove the call log's oldest files"), { heads: false })
    .requiredOption("--keep <duration>", "how much of the call log to keep, such as 90d", keepOption)
    .action(prune);
}
