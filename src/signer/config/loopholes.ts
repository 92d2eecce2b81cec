/** Warns of the ways round a client's message rules, and of a client that can reach everyone with none. */
import { sendingGroupOf } from "../../shared/protocol.js";
import type { Findings } from "./findings.js";
import type { GatewaySettings, PartialSettings } from "./schema.js";

/** These need no customer to write first. */
const UNASKED = ["push", "multicast", "broadcast"] as const;

/** An entry of `allow`, the single calls that do the same, and what an intruder can do with them. */
const WAYS_ROUND: [string, RegExp, string][] = [
  ["rich-menu", /^POST \/v2\/bot\/richmenu\/[^/]+\/content$/, "show a scam in a menu's picture, which is not judged"],
  ["webhook-settings", /^PUT \/v2\/bot\/channel\/webhook\//, "have your customers' messages sent to another server"],
];

/** Calls that say something, and that `approved` cannot hold. */
const BEYOND_APPROVAL = /^(POST|PUT) \/(v2\/bot\/(coupon$|richmenu$|message\/pnp\/)|liff\/|message\/)/;

function* loopholesOf({ allow, links, approved, trial }: GatewaySettings): Generator<[cause: string, hint: string]> {
  const sending = allow.map((entry) => (entry.includes("/validate/") ? undefined : (sendingGroupOf(entry) ?? entry)));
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
  for (const [name, { gateway }] of clients) {
    for (const [cause, hint] of gateway ? loopholesOf(gateway) : [])
      findings.warn(["clients", name, "gateway"], cause, hint);
  }
}
