/** Warns of the ways round a client's message rules, and of grants that undo the signer's purpose. */
import { type Route, routesOpenedBy, type SendingGroup, splitCall } from "../../shared/routes.js";
import { isTooWide } from "./entry-lists.js";
import type { Findings, Warning } from "./findings.js";
import type { GatewaySettings, PartialSettings } from "./schema.js";
import { isOnTrial, listRules } from "./trial.js";

/** These need no customer to write first. */
const UNASKED: SendingGroup[] = ["push", "multicast", "broadcast"];

/** What an intruder can do with a route that no message rule can judge. */
const HARMS: Record<NonNullable<Route["evadesRules"]>, string> = {
  picture: "show a scam in a menu's picture, which is not judged",
  webhook: "have your customers' messages sent to another server",
};

const SEPARATE_IT = "Give that to a client of its own.";

/** An entry of `allow`, with the routes of the table that it opens. */
interface Grant {
  entry: string;
  routes: Route[];
}

function findGrant(grants: Grant[], test: (route: Route) => boolean): Grant | undefined {
  return grants.find(({ routes }) => routes.some(test));
}

/** The groups in which the client can write to customers who have not written first. */
function sendingGroups(grants: Grant[]): SendingGroup[] {
  const sendsAs = ({ isNotice, messages }: Route): SendingGroup | undefined => (isNotice ? "push" : messages);
  return UNASKED.filter((group) => findGrant(grants, (route) => sendsAs(route) === group && !route.onlyValidates));
}

/** Whether it can say something that `approved` cannot hold. A write that is in no row of the table may do so. */
function isBeyondApproval({ entry, routes }: Grant): boolean {
  const [method] = splitCall(entry);
  if (routes.length === 0) return method === "POST" || method === "PUT";
  // That has a warning of its own.
  if (routes.some((route) => route.evadesRules)) return false;
  return routes.some((route) => route.isShown && !route.messages && !route.onlyValidates);
}

/** Grants that together give an intruder most of what a stolen token would. */
function* findRiskyPairs({ allow, approved }: GatewaySettings, grants: Grant[]): Generator<Warning> {
  const sending = sendingGroups(grants);
  const webhook = findGrant(grants, (route) => route.evadesRules === "webhook");
  if (webhook && sending.length > 0) {
    yield {
      cause: `with "${webhook.entry}" and ${sending.join(", ")}, an intruder can write to your customers and take their answers`,
      hint: "Give the first to a client of its own, which no bot uses.",
    };
  }
  const free = sending.filter((group) => !approved?.[group]);
  if (allow.includes("followers") && free.length > 0 && !sending.includes("broadcast")) {
    yield {
      cause: `with "followers" and ${free.join(", ")}, an intruder can reach every customer, as with broadcast`,
      hint: "Give the first to a client of its own, or hold the messages to `approved`.",
    };
  }
}

function* findTrials(gateway: GatewaySettings): Generator<Warning> {
  const { trial } = gateway;
  const hint = "When the gateway reports no more, run `client set NAME --no-trial`.";
  if (trial === true) yield { cause: "the message rules are on trial, and refuse NOTHING", hint };
  if (!Array.isArray(trial)) return;
  const rules = [...listRules(gateway).keys()];
  for (const name of trial) {
    if (rules.some((rule) => isOnTrial({ trial: [name] }, rule))) {
      yield { cause: `${name} is on trial, and refuses NOTHING`, hint };
    } else {
      yield {
        cause: `${name} is on trial but is not set, so nothing is reported`,
        hint: "Set it. An empty list will do.",
      };
    }
  }
}

function* findLoopholes(gateway: GatewaySettings, grants: Grant[]): Generator<Warning> {
  const { links, contacts, approved } = gateway;
  const free = sendingGroups(grants).filter((group) => !approved?.[group]);
  const held = UNASKED.filter((group) => approved?.[group]);
  yield* findTrials(gateway);
  for (const entry of links?.filter(isTooWide) ?? []) {
    yield { cause: `anybody can rent a host that ${entry} allows`, hint: "List your own bucket's or site's host." };
  }
  if (free.length > 0 && held.length > 0) {
    yield {
      cause: `${held.join(", ")} is held to approved messages, but ${free.join(", ")} is not`,
      hint: "Approve its messages too, or take it out of `allow`.",
    };
  } else if (free.length > 0 && !links) {
    yield {
      cause: `an intruder in this bot can ${free.join(", ")} any message, with any link`,
      hint: "Set `links`, `approved` or both.",
    };
  }
  if (!links && !contacts && !approved) return;
  for (const [evasion, harm] of Object.entries(HARMS)) {
    const grant = findGrant(grants, (route) => route.evadesRules === evasion);
    if (!grant) continue;
    yield {
      cause: `with "${grant.entry}", an intruder can go round the message rules, and ${harm}`,
      hint: SEPARATE_IT,
    };
  }
  const beyond = held.length > 0 && grants.find(isBeyondApproval);
  if (beyond) yield { cause: `"${beyond.entry}" is not held to approved messages`, hint: SEPARATE_IT };
}

export function warnOfLoopholes({ clients }: PartialSettings, findings: Findings): void {
  for (const [name, { disabled, gateway }] of clients) {
    if (!gateway) continue;
    const field = ["clients", name];
    const grants = gateway.allow.map((entry) => ({ entry, routes: routesOpenedBy(entry) }));
    if (!disabled) {
      for (const { cause, hint } of findRiskyPairs(gateway, grants)) findings.warn(field, cause, hint);
    }
    for (const { cause, hint } of findLoopholes(gateway, grants)) findings.warn([...field, "gateway"], cause, hint);
  }
}
