import { existsSync } from "node:fs";
import { type Command, InvalidArgumentError } from "commander";
import { durationOption, print, printJson, printToStderr } from "../../shared/command/terminal.js";
import { Failure } from "../../shared/failure.js";
import { describeExpiry } from "../../signer/config/load/expiries.js";
import type { BlockStatus, ChannelStatus } from "../../signer/ops/status-format.js";
import { describeBlock } from "../blocks/lists.js";
import { locate } from "../command.js";
import { reportSigners, type SignerReport } from "./status.js";

/** Of each long list, so that one signer fits a screen. */
const ROWS = 8;
const BLOCK_ROWS = 50;

function opsUrls(text: string, earlier: URL[] = []): URL[] {
  const full = text.includes("://") ? text : `http://${text}`;
  const url = URL.canParse(full) ? new URL(full) : undefined;
  if (url && /^https?:$/.test(url.protocol) && !url.username) return [...earlier, url];
  throw new InvalidArgumentError("Give a signer's ops listener, such as http://10.1.0.5:9464.");
}

/** A label, and its lines beside it. */
function section(label: string, lines: string[]): string[] {
  return lines.map((line, index) => `  ${(index === 0 ? label : "").padEnd(15)}${line}`);
}

function shortened<T>(all: T[], describe: (each: T) => string | string[], rows = ROWS): string[] {
  const rest = all.length - rows;
  return [...all.slice(0, rows).flatMap(describe), ...(rest > 0 ? [`and ${rest} more, which --json lists`] : [])];
}

function describeChannel({ name, disabled, kid, key }: ChannelStatus): string {
  const state = { available: "is available", unavailable: "is UNAVAILABLE", untested: "has not answered yet" };
  const text = key === "none" ? "no active key" : `the key ${kid ? `${kid} ` : ""}${state[key] ?? key}`;
  return `${name}: ${disabled ? "DISABLED; " : ""}${text}`;
}

function describeOpen(block: BlockStatus): string[] {
  const { id, at, user, sudoUser, host, reason, inFile, endedBy } = block;
  const who = user ? `, by ${sudoUser ? `${sudoUser} as ${user}` : user} on ${host}` : "";
  return [
    `${describeBlock(block)}, since ${at}${who}${reason ? `: ${reason}` : ""}`,
    `  ID ${id}${inFile ? "" : ", which signer.yaml LACKS"}`,
    `  To end it: line-signer ${endedBy}`,
  ];
}

/** Revoked keys only ever grow in number, so they come last, and the newest first. */
function describeBlocks(blocks: BlockStatus[]): string[] {
  const rank = ({ kind, inFile }: BlockStatus): number =>
    (inFile ? 2 : 0) + Number(kind === "key" || kind === "certificates");
  const sorted = blocks.toReversed().sort((a, b) => rank(a) - rank(b));
  return blocks.length > 0 ? shortened(sorted, describeOpen, BLOCK_ROWS) : ["none"];
}

function describe({ signer, problem, status }: SignerReport): string[] {
  const explained = problem ? [problem.cause, `  ${problem.fix}`] : [];
  if (!status) return [`Signer on ${signer}: NO STATUS`, ...section("Cause", explained)];
  const {
    version,
    host,
    pid,
    notReady,
    config,
    faults,
    blocks,
    trials = [],
    audit,
    channels,
    trust,
    expiries,
  } = status;
  const isPlain = ({ key, disabled }: ChannelStatus): number => Number(key === "available" && !disabled);
  const troubledFirst = channels.toSorted((a, b) => isPlain(a) - isPlain(b));
  const next = expiries.slice(0, 3).map(({ what, at }) => describeExpiry({ what, at: Date.parse(at) }, Date.now()));
  return [
    `Signer on ${signer}: running as process ${pid} on ${host}, version ${version}`,
    ...section("Ready", [notReady ? `NO: ${notReady}` : "yes"]),
    ...section(
      "Configuration",
      problem ? [`NOT IN FORCE: ${explained[0]}`, `${explained[1]}`] : [`in force: ${config.file}`],
    ),
    ...section("Faults", faults.length > 0 ? shortened(faults, ({ cause, fix }) => [cause, `  ${fix}`]) : ["none"]),
    ...section("Blocks", blocks ? describeBlocks(blocks) : ["this version keeps none"]),
    ...section(
      "On trial",
      shortened(trials, (name) => `${name}: its message rules refuse NOTHING`),
    ),
    ...section("Audit log", [`${audit.healthy ? "healthy" : "CANNOT BE WRITTEN"}, at record ${audit.seq}`]),
    ...section("Channels", channels.length > 0 ? shortened(troubledFirst, describeChannel) : ["none"]),
    ...section("Trust", shortened(trust, String)),
    ...section("Expires next", next),
  ];
}

export function register(program: Command): void {
  program
    .command("status")
    .description(
      "show whether each signer is ready and has this configuration in force; exits 1 if not, or for a fault",
    )
    .option("--ops <url>", "ask this ops listener, in place of the signer on this host; repeatable", opsUrls)
    .option(
      "--wait <duration>",
      "keep asking for up to this long, until each is ready, up to date and has no fault",
      durationOption,
    )
    .option("--json", "print JSON")
    .action(async ({ ops = [], wait, json }: { ops?: URL[]; wait?: number; json?: boolean }, command: Command) => {
      // To wait for a change, there must be a configuration to compare with.
      const hasConfig = command.optsWithGlobals().config || existsSync("signer.yaml");
      const location = hasConfig || ops.length === 0 || wait !== undefined ? locate(command) : undefined;
      if (!location)
        printToStderr("warning: there is no signer.yaml here, so each signer is compared with its own files alone");

      const signers = await reportSigners(location, ops, wait ?? 0);
      const troubled = signers.filter(({ ok }) => !ok);
      if (json) printJson({ ok: troubled.length === 0, signers });
      else for (const report of signers) print(...describe(report));
      const failures = troubled.map(({ signer, problem, status }) => {
        const { cause, fix } = problem ??
          status?.faults[0] ?? { cause: status?.notReady, fix: "Try again with --wait." };
        const waiting = status?.blocksSaved === false ? "a block is not on its disk yet" : "a key has not answered yet";
        return new Failure(`${signer}: ${cause ?? waiting}`, fix);
      });
      if (failures.length > 0) throw new AggregateError(failures);
    });
}
