import { existsSync } from "node:fs";
import { type Command, InvalidArgumentError } from "commander";
import { durationOption, print, printJson, printToStderr } from "../../shared/command/terminal.js";
import { Failure } from "../../shared/failure.js";
import { describeExpiry } from "../../signer/config/load/expiries.js";
import type { BlockStatus, ChannelStatus, GatewayStatus, Status } from "../../signer/ops/status-format.js";
import { describeBlock } from "../blocks/lists.js";
import { locate } from "../command.js";
import { isStopped, warnOfOldGateways } from "./gateways.js";
import { type Problem, reportSigners, type SignerReport } from "./status.js";

/** Of each long list, so that one signer fits a screen. */
const ROWS = 8;
const BLOCK_ROWS = 50;
const EXPIRY_ROWS = 3;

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

const revokesKeys = ({ kind }: BlockStatus): boolean => kind === "key" || kind === "certificates";

/** A revoked key may be a thief's, and its bot recovers with a new one. So nothing here suggests ending such a block. */
function describeOpenBlock(block: BlockStatus): string[] {
  const { id, at, user, sudoUser, host, reason, inFile, endedBy } = block;
  const who = user ? `, by ${sudoUser ? `${sudoUser} as ${user}` : user} on ${host}` : "";
  return [
    `${describeBlock(block)}, since ${at}${who}${reason ? `: ${reason}` : ""}`,
    `  ID ${id}${inFile ? "" : ", which signer.yaml LACKS"}`,
    revokesKeys(block) ? "  Keep it: a new certificate works beside it" : `  To end it: line-signer ${endedBy}`,
  ];
}

/** Those that signer.yaml lacks come first. Revoked keys only ever grow in number, so they come last. */
function blockRank(block: BlockStatus): number {
  return (block.inFile ? 2 : 0) + (revokesKeys(block) ? 1 : 0);
}

function describeBlocks(blocks: BlockStatus[] | undefined): string[] {
  if (!blocks) return ["this version keeps none"];
  if (blocks.length === 0) return ["none"];
  const newestFirst = blocks.toReversed();
  return shortened(
    newestFirst.sort((a, b) => blockRank(a) - blockRank(b)),
    describeOpenBlock,
    BLOCK_ROWS,
  );
}

function describeChannels(channels: ChannelStatus[]): string[] {
  if (channels.length === 0) return ["none"];
  const works = ({ key, disabled }: ChannelStatus): boolean => key === "available" && !disabled;
  const troubled = channels.filter((channel) => !works(channel));
  return shortened([...troubled, ...channels.filter(works)], describeChannel);
}

function describeGateway(gateway: GatewayStatus): string {
  const { client, address, version, lastContact, active } = gateway;
  const line = `${client} at ${address}: version ${version}, last contact ${lastContact}`;
  if (isStopped(gateway)) return `${line}; STOPPED, as it is too old`;
  return active ? line : `${line}; silent since then`;
}

function describeGateways(gateways: GatewayStatus[] | undefined): string[] {
  if (!gateways) return ["this version does not list them"];
  if (gateways.length === 0) return ["none heard from"];
  const others = gateways.filter((gateway) => !isStopped(gateway));
  others.sort((a, b) => b.lastContact.localeCompare(a.lastContact));
  return shortened([...gateways.filter(isStopped), ...others], describeGateway);
}

const describeProblem = ({ cause, fix }: Problem): string[] => [cause, `  ${fix}`];

function describeTrials({ trials = [], trialsOf }: Status): string[] {
  return shortened(trials, (client) => {
    const rules = trialsOf?.[client];
    return `${client}: its message rules ${Array.isArray(rules) ? `for ${rules.join(", ")} ` : ""}refuse NOTHING`;
  });
}

function describeSigner({ signer, problem, status }: SignerReport): string[] {
  if (!status) return [`Signer on ${signer}: NO STATUS`, ...section("Cause", problem ? describeProblem(problem) : [])];
  const { notReady, faults, audit } = status;
  const configuration = problem
    ? [`NOT IN FORCE: ${problem.cause}`, `  ${problem.fix}`]
    : [`in force: ${status.config.file}`];
  const expiries = status.expiries
    .slice(0, EXPIRY_ROWS)
    .map(({ what, at }) => describeExpiry({ what, at: Date.parse(at) }, Date.now()));
  return [
    `Signer on ${signer}: running as process ${status.pid} on ${status.host}, version ${status.version}`,
    ...section("Ready", [notReady ? `NO: ${notReady}` : "yes"]),
    ...section("Configuration", configuration),
    ...section("Faults", faults.length > 0 ? shortened(faults, describeProblem) : ["none"]),
    ...section("Blocks", describeBlocks(status.blocks)),
    ...section("On trial", describeTrials(status)),
    ...section("Audit log", [`${audit.healthy ? "healthy" : "CANNOT BE WRITTEN"}, at record ${audit.seq}`]),
    ...section("Channels", describeChannels(status.channels)),
    ...section("Gateways", describeGateways(status.gateways)),
    ...section("Trust", shortened(status.trust, String)),
    ...section("Expires next", expiries),
  ];
}

/** The first reason for which a signer is not `ok`. */
function toError({ signer, problem, status }: SignerReport): Failure {
  const first = problem ?? status?.faults[0];
  if (first) return new Failure(`${signer}: ${first.cause}`, first.fix);
  const waiting = status?.blocksSaved === false ? "a block is not on its disk yet" : "a key has not answered yet";
  return new Failure(`${signer}: ${status?.notReady ?? waiting}`, "Try again with --wait.");
}

async function showStatus(
  { ops = [], wait, json }: { ops?: URL[]; wait?: number; json?: boolean },
  command: Command,
): Promise<void> {
  const hasConfig = command.optsWithGlobals().config || existsSync("signer.yaml");
  // To wait for a change, there must be a configuration to compare with.
  const needsConfig = ops.length === 0 || wait !== undefined;
  const location = hasConfig || needsConfig ? locate(command) : undefined;
  if (!location) {
    printToStderr("warning: there is no signer.yaml here, so each signer is compared with its own files alone");
  }

  const signers = await reportSigners(location, ops, wait ?? 0);
  const troubled = signers.filter(({ ok }) => !ok);
  if (json) printJson({ ok: troubled.length === 0, signers });
  else print(...signers.flatMap(describeSigner));
  // A gateway's version is its own word, so it must not decide the exit code, on which a signer's deployment waits.
  const warnings = warnOfOldGateways(signers.flatMap(({ status }) => status?.gateways ?? []));
  printToStderr(...shortened(warnings, (warning) => `warning: ${warning}`));
  if (troubled.length > 0) throw new AggregateError(troubled.map(toError));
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
    .action(showStatus);
}
