import { once } from "node:events";
import { type Command, Option } from "commander";
import { Failure } from "../../shared/failure.js";
import { Coverage, overlaps, type Period } from "../../signer/audit/coverage.js";
import { exposureOf, type Filter, recordsOf, search } from "../../signer/audit/queries.js";
import { accessTo, isoOf, reportOn } from "../../signer/audit/report.js";
import { type Verdict, verifyLogs } from "../../signer/audit/verify.js";
import { print, printJson, printToStderr } from "../terminal.js";
import {
  type EvidenceOptions,
  evidenceOf,
  failOnGaps,
  foldersOf,
  showProgress,
  withEvidenceOptions,
  withTimeOptions,
} from "./options.js";
import { printAccess, printReport, reportAsCsv } from "./report.js";
import { describeCoverage, describeExposure, describeGap, describeRecord, describeVerdict } from "./text.js";
import { trace } from "./trace.js";

type Options = Filter & EvidenceOptions & { json?: boolean; csv?: boolean };

const EVENT_RULE =
  "Events begin with assertion, request, tls, webhook, config, fault, server, log, clock or checkpoint.";
const KEEP = "Keep these files as evidence, and compare them with your log collector's copy.";

function failOnMissingHeads({ missingHeads }: Verdict): void {
  const cause = (head: string): string =>
    `no line has the hash ${head}: records were cut off or rewritten, or it is from another log`;
  if (missingHeads.length > 0) throw new AggregateError(missingHeads.map((head) => new Failure(cause(head), KEEP)));
}

/** The gaps in the period. Those outside it get a warning. */
function gapsIn(coverage: Coverage, period: Period): ReturnType<Coverage["gaps"]> {
  const gaps = coverage.gaps();
  for (const gap of gaps)
    if (!overlaps(gap, period)) printToStderr(`warning: outside this period, ${describeGap(gap)}`);
  return gaps.filter((gap) => overlaps(gap, period));
}

async function verify(given: string[], options: Options, command: Command): Promise<void> {
  const evidence = evidenceOf(options);
  const verdict = verifyLogs(await foldersOf(given, command), evidence, showProgress);
  if (options.json) printJson(verdict);
  else print(...describeVerdict(verdict));
  const problems = verdict.chains.flatMap(({ problem }) => problem ?? []);
  const failures = problems.map(({ file, line, cause }) => new Failure(`${file}:${line}: ${cause}`, KEEP));
  if (failures.length > 0) throw new AggregateError(failures);
  failOnMissingHeads(verdict);
}

async function searchLog(given: string[], options: Options, command: Command): Promise<void> {
  const coverage = new Coverage();
  let count = 0;
  for (const record of search(recordsOf(await foldersOf(given, command), coverage), options)) {
    count++;
    print(options.json ? JSON.stringify(record) : describeRecord(record));
    if (process.stdout.writableNeedDrain) await once(process.stdout, "drain").catch(() => {});
    if (!process.stdout.writable) return;
  }
  if (count === 0) printToStderr(`No record matches.${options.event ? ` ${EVENT_RULE}` : ""}`);
  failOnGaps(gapsIn(coverage, options));
}

async function exposure(given: string[], options: Options & { client: string }, command: Command): Promise<void> {
  const { client, json } = options;
  const coverage = new Coverage();
  const { known, ...found } = exposureOf(recordsOf(await foldersOf(given, command), coverage, showProgress), options);
  const gaps = gapsIn(coverage, options);
  if (!known && gaps.length === 0) {
    throw new Failure(
      `this log has no record of a client "${client}"`,
      "Check the name with `client list`, and the folders.",
    );
  }
  const period = { since: isoOf(options.since), until: isoOf(options.until), logBegins: coverage.begins, gaps };
  if (json) printJson({ client, ...period, ...found });
  else print(...describeCoverage(period), ...describeExposure(client, found));
  failOnGaps(gaps);
}

async function report(given: string[], options: Options, command: Command): Promise<void> {
  const found = reportOn(await foldersOf(given, command), options, evidenceOf(options), showProgress);
  if (options.json) printJson(found);
  else if (options.csv) process.stdout.write(reportAsCsv(found));
  else printReport(found);
  failOnGaps(found.gaps);
  failOnMissingHeads(found.chain);
}

async function access(given: string[], options: Options & { channel: string }, command: Command): Promise<void> {
  const { channel } = options;
  const whole = reportOn(await foldersOf(given, command), options, evidenceOf({}), showProgress);
  if (!whole.channels.includes(channel) && whole.gaps.length === 0) {
    throw new Failure(
      `this log has no record of a channel "${channel}"`,
      "Check the name with `channel list`, and the folders.",
    );
  }
  const found = accessTo(channel, whole);
  if (options.json) printJson(found);
  else printAccess(found);
  failOnGaps(found.gaps);
}

export function register(program: Command): void {
  const audit = program.command("audit").description("verify and query the audit log");
  const reading = (name: string, description: string): Command =>
    audit
      .command(name)
      .description(description)
      .argument("[dir...]", "audit folders (default: the configured one)")
      .option("--json", "print JSON");

  withEvidenceOptions(reading("verify", "check that no record was edited, inserted, removed or reordered")).action(
    verify,
  );

  withEvidenceOptions(
    withTimeOptions(reading("report", "sum up a period: use, unused grants, changes, gaps and the chain")),
  )
    .addOption(new Option("--csv", "print CSV for a spreadsheet").conflicts("json"))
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
}
