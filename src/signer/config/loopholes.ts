/** Warns of the ways round a client's message rules, and of grants that undo the signer's purpose. */

import { formatDuration } from "../../shared/duration.js";
import { routeByTemplate } from "../../shared/routes.js";
import type { Findings } from "./findings.js";
import type { ClientSettings, GatewaySettings, PartialSettings } from "./schema.js";

/** These need no customer to write first. */
const UNASKED = ["push", "multicast", "broadcast"] as const;

/** An entry of `allow`, the single calls that do the same, and what an intruder can do with them. */
const WAYS_ROUND: [string, RegExp, string][] = [
  ["rich-menu", /^POST \/v2\/bot\/richmenu\/[^/]+\/content$/, "show a scam in a menu's picture, which is not judged"],
  ["webhook-settings", /^PUT \/v2\/bot\/channel\/webhook\//, "have your customers' messages sent to another server"],
];

/** Calls that say something, and that `approved` cannot hold. */
const BEYOND_APPROVAL = /^(POST|PUT) \/(v2\/bot\/(coupon$|richmenu$|message\/pnp\/)|liff\/|message\/)/;

const LONG_TOKEN = 7 * 86_400;

const sendingIn = (allow: string[]): (string | undefined)[] =>
  allow.map((entry) => (entry.includes("/validate/") ? undefined : (routeByTemplate(entry)?.messages ?? entry)));

/** Grants that together give an intruder most of what a stolen token would. */
function* overreachOf({ maxTokenTtl, gateway }: ClientSettings): Generator<[cause: string, hint: string]> {
  if (maxTokenTtl > LONG_TOKEN) {
    yield [
      `a stolen token works for ${formatDuration(maxTokenTtl)} after a revocation`,
      "Lower `maxTokenTtl`: bots renew by themselves.",
    ];
  }
  const { allow = [], approved } = gateway ?? {};
  const sending = UNASKED.filter((group) => sendingIn(allow).includes(group));
  const [, settings] = WAYS_ROUND.map(([group, calls]) => allow.find((each) => each === group || calls.test(each)));
  if (settings && sending.length > 0) {
    const cause = `with "${settings}" and ${sending.join(", ")}, an intruder can write to your customers and take their answers`;
    yield [cause, "Give the first to a client of its own, which no bot uses."];
  }
  const unheld = sending.filter((group) => group !== "broadcast" && !approved?.[group]);
  if (allow.includes("followers") && unheld.length > 0 && !sending.includes("broadcast")) {
    const cause = `with "followers" and ${unheld.join(", ")}, an intruder can reach every customer, as with broadcast`;
    yield [cause, "Give the first to a client of its own, or hold the messages to `approved`."];
  }
}

function* loopholesOf({ allow, links, approved, trial }: GatewaySettings): Generator<[cause: string, hint: string]> {
  const sending = sendingIn(allow);
  const free = UNASKED.filter((group) => sending.includes(group) && !approved?.[group]);
  const held = UNASKED.filter((group) => approved?.[group]);
  if (trial)
    yield [
      "the message rules are on trial, and refuse NOTHING",
      "When the gateway reports no more, run `client set NAME --no-trial`.",
    ];
  if (free.length > 0 && held.length > 0) {
    yield [
      `${held.join(", ")} is held to approved messages, but ${free.join(", ")} is not`,
      "Approve its messages too, or take it out of `allow`.",
    ];
  } else if (free.length > 0 && !links) {
    yield [
      `an intruder in this bot can ${free.join(", ")} any message, with any link`,
      "Set `links`, `approved` or both.",
    ];
  }
  if (!links && !approved) return;
  for (const [group, calls, harm] of WAYS_ROUND) {
    const entry = allow.find((each) => each === group || calls.test(each));
    if (entry)
      yield [
        `with "${entry}", an intruder can go round the message rules, and ${harm}`,
        "Give that to a client of its own.",
      ];
  }
  const beyond = held.length > 0 && allow.find((entry) => BEYOND_APPROVAL.test(entry));
  if (beyond) yield [`"${beyond}" is not held to approved messages`, "Give that to a client of its own."];
}

export function warnOfLoopholes({ clients }: PartialSettings, findings: Findings): void {
  for (const [name, client] of clients) {
    const { gateway } = client;
    for (const [cause, hint] of client.disabled ? [] : overreachOf(client))
      findings.warn(["clients", name], cause, hint);
    for (const [cause, hint] of gateway ? loopholesOf(gateway) : [])
      findings.warn(["clients", name, "gateway"], cause, hint);
  }
}
