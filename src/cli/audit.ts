import { once } from "node:events";
import { dirname, resolve } from "node:path";
import { type Command, InvalidArgumentError } from "commander";
import { lineHash } from "../audit/format.js";
import { type Caveats, exposureOf, type Filter, isIssue, recordsOf, search } from "../audit/queries.js";
import type { Progress } from "../audit/reader.js";
import { parseTime, TIME_RULE, timeAmbiguity } from "../audit/times.js";
import { verifyLogs } from "../audit/verify.js";
import { Failure } from "../failure.js";
import { readBytes } from "../files/read.js";
import { decodeText } from "../forms/text.js";
import { checkpointVerifier } from "../keys/checkpoint-key.js";
import { describeExposure, describeReceipt, describeRecord, describeVerdict, receiptOf } from "./audit-text.js";
import { locate } from "./location.js";
import { invalidValue, print, printJson, readInput, repeated, tell } from "./terminal.js";

type QueryOptions = Filter & { json?: boolean };

const EVENT_RULE = "Events begin with assertion, request, tls, webhook, config, server, log, clock or checkpoint.";

const showProgress: Progress = (done, total) => {
  if (process.stderr.isTTY)
    process.stderr.write(done < total ? `Reading: ${Math.floor((100 * done) / total)}%\r` : "\x1b[K");
};

function hashes(text: string, earlier: string[] = []): string[] {
  const hash = /^(?:\d+:)?([0-9a-f]{64})$/.exec(text.trim().toLowerCase())?.[1];
  if (!hash) throw new InvalidArgumentError("Give the 64 hex digits of a head that `audit verify` printed.");
  return [...earlier, hash];
}

function withTimeOptions(command: Command): Command {
  const time = (edge: "start" | "end") => (text: string) => {
    const at = parseTime(text, Date.now(), edge);
    if (at === undefined) throw invalidValue(TIME_RULE, timeAmbiguity(text));
    return at;
  };
  return command
    .option("--since <time>", "2h, yesterday, 2027-01-31 (UTC) or 2027-01-31T09:00+07:00", time("start"))
    .option("--until <time>", "the same forms; a date includes its whole day", time("end"))
    .hook("preAction", () => {
      const { since = 0, until = Infinity } = command.opts<Filter>();
      if (since > Date.now()) tell("warning: --since is in the future");
      if (since > until) command.error("error: --since is later than --until");
    });
}

/** The given folders, or else the configured one. */
async function foldersOf(given: string[], command: Command): Promise<string[]> {
  if (given.length > 0) return [...new Map(given.map((folder) => [resolve(folder), folder])).values()];
  const { config } = locate(command);
  const { readSettings } = await import("../config/settings.js");
  return [resolve(dirname(config), (await readSettings(config)).audit.dir)];
}

/** Runs a query, and fails after its answer if the log was changed: the answer may then be wrong. */
async function query(
  given: string[],
  command: Command,
  answer: (links: ReturnType<typeof recordsOf>) => Promise<void> | void,
): Promise<void> {
  const caveats: Caveats = { breaks: [], lateStarts: [] };
  await answer(
    recordsOf(await foldersOf(given, command), caveats, command.name() === "search" ? undefined : showProgress),
  );
  for (const { folder, seq, time } of caveats.lateStarts) {
    tell(`warning: ${folder} begins at record ${seq} (${time}). Name its archive too, to cover the time before.`);
  }
  const hint = "The log is not intact, so this answer may be incomplete. Compare it with a shipped copy.";
  if (caveats.breaks.length > 0)
    throw new AggregateError(
      caveats.breaks.map(({ file, line, cause }) => new Failure(`${file}:${line}: ${cause}`, hint)),
    );
}

export function register(program: Command): void {
  const audit = program.command("audit").description("verify and query the audit log");
  const reading = (name: string, description: string): Command =>
    audit
      .command(name)
      .description(description)
      .argument("[dir...]", "audit folders (default: the configured one)")
      .option("--json", "print JSON");

  reading("verify", "check that no record was edited, inserted, removed or reordered")
    .option("--public-key <file>", "the checkpoint key's public half; repeatable", repeated)
    .option("--head <hash>", "a line's hash that was kept elsewhere, to expose a cut tail; repeatable", hashes)
    .option("--from <hash>", "the head of the archived files, after which the log may begin; repeatable", hashes)
    .action(
      async (
        given: string[],
        options: { publicKey?: string[]; head?: string[]; from?: string[]; json?: boolean },
        command: Command,
      ) => {
        const { publicKey = [], head: heads = [], from = [] } = options;
        const keys = publicKey.map((file) => checkpointVerifier(readBytes(file), file));
        const verdict = verifyLogs(await foldersOf(given, command), { keys, heads, from }, showProgress);
        if (options.json) printJson(verdict);
        else print(...describeVerdict(verdict));
        const keep = "Keep these files as evidence, and compare them with a shipped copy.";
        const failures = [
          ...verdict.chains.flatMap(({ problem }) =>
            problem ? [new Failure(`${problem.file}:${problem.line}: ${problem.cause}`, keep)] : [],
          ),
          ...verdict.missingHeads.map(
            (head) => new Failure(`no line has the hash ${head}: the tail was cut off or rewritten`, keep),
          ),
        ];
        if (!verdict.ok) throw new AggregateError(failures);
      },
    );

  withTimeOptions(reading("search", "print the records that match; --json gives JSON Lines"))
    .option("--client <name>")
    .option("--channel <name or ID>")
    .option("--event <name>", "such as assertion.issued, or config for all config.* events")
    .action((given: string[], options: QueryOptions, command: Command) =>
      query(given, command, async (links) => {
        let count = 0;
        for (const record of search(links, options)) {
          count++;
          print(options.json ? JSON.stringify(record) : describeRecord(record));
          if (process.stdout.writableNeedDrain) await once(process.stdout, "drain").catch(() => {});
          if (!process.stdout.writable) return;
        }
        if (count === 0) tell(`No record matches.${options.event ? ` ${EVENT_RULE}` : ""}`);
      }),
    );

  reading("trace", "say who received the assertion given on standard input").action(
    async (given: string[], { json }: QueryOptions, command: Command) => {
      if (process.stdin.isTTY || given.some((word) => /^eyJ[\w-]+\./.test(word)))
        command.error("error: give the assertion on standard input: audit trace < FILE");
      const text = decodeText((await readInput(undefined)).bytes);
      // An RSA-2048 signature has 342 characters, so one that a mail program has wrapped can be put together again.
      const jwt = /eyJ[\w-]{1,400}\.eyJ[\w-]{1,400}\.[\w-]{342}/.exec(text.replace(/\s/g, ""))?.[0];
      if (!jwt)
        throw new Failure(
          "standard input holds no whole assertion",
          "Pipe in the JWT. An access token cannot be traced: see `audit exposure`.",
        );
      const sha256 = lineHash(jwt);
      const receipts: ReturnType<typeof receiptOf>[] = [];
      await query(given, command, (links) => {
        for (const { record, file, line } of links) {
          if (record.assertionSha256 === sha256 && isIssue(record)) receipts.push(receiptOf(record, { file, line }));
        }
        if (json) printJson({ assertionSha256: sha256, receipts });
        else print(...receipts.flatMap(describeReceipt));
      });
      if (receipts.length > 1 && !json)
        print("Equal requests within one second get the same bytes, so any of these may be the source.");
      if (receipts.length === 0) {
        const hint =
          "Name every replica's folder and archive. If LINE accepts it and none has it, the key is in other hands: rotate it.";
        throw new Failure("this log has no record of that assertion", hint);
      }
    },
  );

  withTimeOptions(reading("exposure", "say what an intruder in a client could have got, and until when it works"))
    .requiredOption("--client <name>")
    .action(async (given: string[], options: QueryOptions & { client: string }, command: Command) => {
      let isKnown = false;
      await query(given, command, (links) => {
        const { known, ...exposure } = exposureOf(links, options);
        isKnown = known;
        if (!known) return;
        const [since = null, until = null] = [options.since, options.until].map((at) =>
          at === undefined ? at : new Date(at).toISOString(),
        );
        const report = { client: options.client, since, until, ...exposure };
        if (options.json) printJson(report);
        else print(...describeExposure(report));
      });
      const hint = "Check the name with `client list`, and the folders.";
      if (!isKnown) throw new Failure(`this log has no record of a client "${options.client}"`, hint);
    });
}
