import { type Command, Option } from "commander";
import { print, printEach, printJson, printToStderr } from "../../shared/command/terminal.js";
import { Failure } from "../../shared/failure.js";
import { reportAsHtml } from "../output/html/page.js";
import { printAccess, printReport, reportAsCsv } from "../output/report.js";
import {
  describeCalls,
  describeCoverage,
  describeExposure,
  describeGap,
  describeRecord,
  describeVerdict,
  describeZone,
} from "../output/text.js";
import { exposureOf, type Filter, recordsOf, search } from "../queries/queries.js";
import { accessTo, Counts, isoOf, reportOn } from "../queries/report.js";
import { readCalls } from "../read/call-reader.js";
import { Coverage, type Gap, overlaps, type Period } from "../read/coverage.js";
import type { Source } from "../read/logs.js";
import { replay } from "../read/replay.js";
import { type Verdict, verifyLogs } from "../read/verify.js";
import { auditSourceOf, failOnGaps, showProgress, sourceOf, unknownName, withEvidenceOptions } from "./options.js";
import { dateOf, withTimeOptions, withZoneOption } from "./period.js";
import { recipients } from "./recipients.js";
import { reconcile } from "./reconcile.js";
import { trace } from "./trace.js";

type Options = Filter & { json?: boolean; csv?: boolean; html?: boolean };

const EVENT_RULE =
  "Events begin with assertion, request, tls, call, webhook, config, block, fault, server, log, clock or checkpoint.";
const KEEP = "Keep these files as evidence, and compare them with your log collector's copy.";

function failOnMissingHeads({ missingHeads }: Verdict): void {
  const cause = (head: string): string =>
    `no line has the hash ${head}: records were cut off or rewritten, or it is from another log`;
  if (missingHeads.length > 0) throw new AggregateError(missingHeads.map((head) => new Failure(cause(head), KEEP)));
}

/** The gaps in the period. Those outside it get a warning. */
function gapsIn(coverage: Coverage, period: Period): Gap[] {
  const gaps = coverage.gaps();
  for (const gap of gaps)
    if (!overlaps(gap, period)) printToStderr(`warning: outside this period, ${describeGap(gap)}`);
  return gaps.filter((gap) => overlaps(gap, period));
}

function failOnProblems(chains: Verdict["chains"]): void {
  const problems = chains.flatMap(({ problem }) => problem ?? []);
  const failures = problems.map(({ file, line, cause }) => new Failure(`${file}:${line}: ${cause}`, KEEP));
  if (failures.length > 0) throw new AggregateError(failures);
}

async function verify(given: string[], options: Options, command: Command): Promise<void> {
  const { audit, calls, evidence } = await sourceOf(given, command);
  const verdict = verifyLogs([...audit, ...calls], evidence, showProgress);
  if (options.json) printJson(verdict);
  else print(...describeZone(), ...describeVerdict(verdict));
  failOnProblems(verdict.chains);
  failOnMissingHeads(verdict);
}

async function searchLog(given: string[], options: Options, command: Command): Promise<void> {
  const { audit, calls } = await sourceOf(given, command);
  // The call log names customers, so it is read only when it is asked for.
  const isForCalls = audit.length === 0 || /^(call($|\.)|webhook\.received$)/.test(options.event ?? "");
  const coverage = new Coverage();
  const records = search(recordsOf(isForCalls ? calls : audit, coverage), options);
  if (!options.json) printToStderr(...describeZone());
  const count = await printEach(records, options.json ? JSON.stringify : describeRecord);
  if (!process.stdout.writable) return;
  if (count === 0) printToStderr(`No record matches.${options.event ? ` ${EVENT_RULE}` : ""}`);
  failOnGaps(gapsIn(coverage, options));
}

/** What the call logs have of the client. They can lack something only if it had `record`. */
function callsOf(source: Source, client: string, period: Period) {
  const found = replay(source, period);
  const counts = new Counts(period);
  const { gaps } = readCalls(source, found, (record) => record.client === client && counts.add(record));
  const stints = found.replicas.flatMap(({ history }) => history.stints).filter((each) => each.client === client);
  const recorded = stints.filter((each) => Object(each.settings.gateway).record && overlaps(each, period));
  const uses = [...counts.uses.values()];
  if (recorded.length === 0 && uses.length === 0) return { gaps: [], calls: null };
  const calls = uses.map(({ channel, calls, webhooks, refusedCalls }) => ({ channel, calls, webhooks, refusedCalls }));
  return { gaps: gaps.filter((gap) => overlaps(gap, period)), calls };
}

async function exposure(given: string[], options: Options & { client: string }, command: Command): Promise<void> {
  const { client, json } = options;
  const source = await auditSourceOf(given, command);
  const coverage = new Coverage();
  const { known, hasRecord, ...found } = exposureOf(recordsOf(source.audit, coverage, showProgress), options);
  const { calls, gaps: callGaps } = hasRecord ? callsOf(source, client, options) : { calls: null, gaps: [] };
  const gaps = [...gapsIn(coverage, options), ...callGaps];
  if (!known && gaps.length === 0) throw unknownName("client", client);
  const period = { since: isoOf(options.since), until: isoOf(options.until), logBegins: coverage.begins, gaps };
  if (json) printJson({ client, ...period, ...found, calls });
  else print(...describeCoverage(period), ...describeExposure(client, found), ...describeCalls(calls));
  failOnGaps(gaps);
}

async function report(given: string[], options: Options, command: Command): Promise<void> {
  const found = reportOn(await auditSourceOf(given, command), options, dateOf);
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
  const whole = reportOn({ ...(await auditSourceOf(given, command)), calls: [] }, options);
  if (!whole.channels.includes(channel) && whole.gaps.length === 0) throw unknownName("channel", channel);
  const found = accessTo(channel, whole);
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
    .addOption(new Option("--csv", "print CSV for a spreadsheet").conflicts("json"))
    .action(recipients);

  withEvidenceOptions(
    reading("reconcile <file>", "compare LINE's counts, from `inspect --deliveries --json`, with the call logs"),
  )
    .option("--api-only", "also fail if anything was sent from LINE's own screens")
    .action(reconcile);
}
