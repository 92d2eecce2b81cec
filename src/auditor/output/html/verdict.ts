/** What a manager reads first: whether the log can be trusted, what happened, and what someone must do. */
import { isUnknownWrite, routesOpenedBy } from "../../../shared/routes.js";
import { plainTime } from "../../commands/period.js";
import type { Report } from "../../queries/report.js";
import { type ClientSettings, readClientSettings } from "../../read/events.js";
import { STOPPED } from "../../read/service.js";
import { describeGap } from "../text.js";
import { counted, figure, html, type Markup } from "./markup.js";

const NAMES_SHOWN = 8;
/** The replicas' logs are not copied at the same moment. */
const COPIES_APART_MS = 86_400_000;

function some(all: string[]): string {
  const names = [...new Set(all)];
  const rest = names.length - NAMES_SHOWN;
  return names.slice(0, NAMES_SHOWN).join(", ") + (rest > 0 ? ` and ${figure(rest)} more` : "");
}

const ifAny = (names: string[], words: string): string[] => (names.length > 0 ? [`${words}: ${some(names)}.`] : []);

/** Why the figures cannot be trusted. */
function listFlaws({ chain, callChain, gaps }: Report): string[] {
  const broken = callChain.chains.filter(({ problem, isStartMissing }) => problem && !isStartMissing);
  return [
    ...gaps
      .filter(({ kind }) => kind !== "clock")
      .map((gap) => `Find the missing records, or treat this as an incident. ${describeGap(gap)}.`),
    ...broken.map(({ problem }) => `A call log was changed. Keep it as evidence: ${problem?.file}: ${problem?.cause}.`),
    ...chain.missingHeads.map(
      (head) => `Records that you saw earlier are gone or changed: no line has the hash ${head}.`,
    ),
  ];
}

/** A log that was wiped, or an old copy of one, verifies too. Only its readers know when it should begin and end. */
function listSilences({ since, until, logs }: Report): string[] {
  const newest = Math.max(...logs.map(({ to }) => Date.parse(to)));
  const end = until ? Date.parse(until) : Math.max(Date.parse(since ?? "") || 0, newest - COPIES_APART_MS);
  const late = logs.filter(({ from }) => from > (since ?? until ?? from));
  const early = logs.filter(({ to }) => Date.parse(to) < end);
  return [
    ...ifAny(
      late.map(({ folder, from }) => `${folder} before ${plainTime(from)}`),
      "Confirm that the signer was first used then, since the log says nothing for",
    ),
    ...ifAny(
      early.map(({ folder, to }) => `${folder} after ${plainTime(to)}`),
      "Confirm that you have the newest copy, since the log proves nothing for",
    ),
  ];
}

const isSigned = ({ chain }: Report): boolean => chain.chains.every(({ signedThrough }) => signedThrough !== null);

type Gateway = ClientSettings["gateway"];

function canSendAnyLink(gateway: Gateway): boolean {
  if (!gateway) return true;
  if (gateway.links) return false;
  const shown = gateway.allow.flatMap(routesOpenedBy).filter(({ isShown, onlyValidates }) => isShown && !onlyValidates);
  return gateway.allow.some(isUnknownWrite) || shown.some(({ messages }) => !messages || !gateway.approved[messages]);
}

function listActions(report: Report): string[] {
  const { blocks, blockFaults, clients, verdicts, unusedGrants, callGaps, usage, outages, clockJumps, gaps } = report;
  const senders = clients
    .map(({ client, settings }) => ({ client, ...readClientSettings(settings) }))
    .filter(({ assertions }) => assertions);
  const having = (test: (gateway: Gateway) => boolean): string[] =>
    senders.filter(({ gateway }) => test(gateway)).map(({ client }) => client);
  const countVerdicts = (...names: string[]): number => names.reduce((sum, name) => sum + (verdicts[name] ?? 0), 0);
  const shutOut = blocks.filter(({ kind, to }) => to === null && kind !== "key" && kind !== "certificates");
  const forbidden = countVerdicts(
    "link_not_allowed",
    "contact_not_allowed",
    "not_approved",
    "not_allowed",
    "bad_token",
  );
  const refused = usage.filter(({ refusedCalls }) => refusedCalls > 0).map(({ client }) => client);
  const turnedAway = countVerdicts("client_not_allowed", "channel_not_allowed", "token_exp_too_long");
  const askers = usage.filter(({ refusals }) => refusals > 0).map(({ client }) => client || "an unknown client");
  return [
    ...ifAny(
      forbidden > 0 ? refused : [],
      `Gateways refused ${counted(forbidden, "forbidden call")}, which may be a break-in. Look into`,
    ),
    ...ifAny(
      turnedAway > 0 ? askers : [],
      `Find out who made ${counted(turnedAway, "request")} that the signer did not allow`,
    ),
    ...ifAny(
      blockFaults.filter(({ to }) => to === null).map(({ folder }) => folder),
      "A block is not saved everywhere, so a signer may let the bot in. Run `line-signer status` for",
    ),
    ...ifAny(
      outages.filter(({ to, cause }) => to === null && cause !== STOPPED).map(({ folder }) => folder),
      "A fault has not ended. Run `line-signer status` for",
    ),
    ...ifAny(
      shutOut.map(({ client, channel }) => client ?? channel ?? "a removed client"),
      "Confirm that these should stay shut out",
    ),
    ...ifAny(
      having((gateway) => Boolean(gateway?.trial)),
      "End the trial of the message rules, which refuse nothing until then",
    ),
    ...ifAny(
      having(canSendAnyLink),
      "Give these bots a gateway with message rules, since an intruder in one could send any link",
    ),
    ...ifAny(
      unusedGrants.filter(({ to }) => to === null).map(({ client }) => client),
      "Withdraw the grants that were not used",
    ),
    ...ifAny(
      [...clockJumps, ...gaps.filter(({ kind }) => kind === "clock")].map(({ folder }) => folder),
      "The clock jumped, so records may bear a wrong time. Check the time service of",
    ),
    ...(callGaps.length > 0 ? ["Part of the call log was not given, so the counts of calls may be too low."] : []),
    ...(isSigned(report) || listFlaws(report).length > 0
      ? []
      : ["Make this report again with --public-key, which proves that the signer wrote the log."]),
  ];
}

function describeLog(report: Report, isSound: boolean): string {
  const { chains, ok } = report.chain;
  if (!isSound)
    return "The log does NOT verify for this period. Records are missing or were changed, so the figures below may be wrong.";
  const records = counted(
    chains.reduce((sum, each) => sum + each.records, 0),
    "record",
  );
  if (!ok) return `The log verifies for this period (${records}). Its older records were not given.`;
  const unsigned = chains
    .filter(({ folder }) => report.logs.some((log) => log.folder === folder))
    .reduce((sum, { head, signedThrough }) => sum + (head?.seq ?? 0) - (signedThrough ?? 0), 0);
  const signed = `, which the signer has signed${unsigned > 0 ? `, apart from the newest ${figure(unsigned)}` : ""}`;
  return `The log verifies: its ${records} form an unbroken chain${isSigned(report) ? signed : ""}.`;
}

/** A log that does not verify cannot show that nothing happened. */
function describeIncidents({ blocks, blockFaults, since, outages }: Report, isSound: boolean): string[] {
  const begun = blocks.filter(({ from }) => from !== null && from >= (since ?? ""));
  const names = begun.map(({ client, channel }) => client ?? channel ?? "a key");
  const reasons = begun.filter(({ reason }) => reason).map(({ reason }) => `"${reason}"`);
  const faults = outages.filter(({ cause }) => cause !== STOPPED).length + blockFaults.length;
  const blocked = `Access was taken away from ${some(names)}${reasons.length > 0 ? `, for ${some(reasons)}` : ""}.`;
  const ifSound = (words: string): string[] => (isSound ? [words] : []);
  return [
    ...(names.length > 0 ? [blocked] : ifSound("No bot or channel was blocked in this period.")),
    ...(faults > 0
      ? [`A signer crashed or had a fault ${counted(faults, "time")}.`]
      : ifSound("No signer crashed or had a fault.")),
  ];
}

export function verdict(report: Report): Markup {
  const flaws = listFlaws(report);
  const actions = [...flaws, ...listSilences(report), ...listActions(report)];
  const needs = `${counted(actions.length, "thing")} need${actions.length === 1 ? "s" : ""}`;
  let title = `The log verifies, and ${actions.length > 0 ? needs : "nothing needs"} action`;
  let tone = actions.length > 0 ? "warn" : "good";
  if (flaws.length > 0) {
    title = "The log does NOT verify";
    tone = "bad";
  }
  const items = (lines: string[]) => html`<ul>${lines.map((line) => html`<li>${line}</li>`)}</ul>`;
  return html`<section class="verdict ${tone}"><h2>${title}</h2>
${items([describeLog(report, flaws.length === 0), ...describeIncidents(report, flaws.length === 0)])}
${actions.length > 0 && html`<h3>What needs action</h3>${items(actions)}`}</section>\n`;
}
