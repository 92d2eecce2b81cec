/** All that a client may do, in words. Its settings may come from signer.yaml, or from a log that was tampered with. */
import { formatDuration } from "../../shared/duration.js";
import { isOnTrial, type MessageRules } from "../../signer/config/trial.js";
import { toFields, toText, toTexts } from "./values.js";

/** Undefined for an absent list, which is not the same as an empty one. */
export const toList = (value: unknown): string[] | undefined => (Array.isArray(value) ? toTexts(value) : undefined);

export const describeDuration = (seconds: unknown): string =>
  typeof seconds === "number" ? formatDuration(seconds) : "no limit";

export function windowsIn(limit: unknown): string {
  const windows = [limit ?? []].flat().map(toFields);
  return windows.map(({ max, seconds }) => `${toText(max)}/${describeDuration(seconds)}`).join(" and ") || "none";
}

export const describeIdentity = (identity: unknown): string =>
  `${toText(toFields(identity).kind)}:${toText(toFields(identity).value)}`;

/** A `trial` that is no list counts as one of every rule, unless it is absent or false. */
export function toMessageRules(gateway: unknown): MessageRules {
  const { links, contacts, approved, trial } = toFields(gateway);
  return {
    links: toList(links),
    contacts: toList(contacts),
    approved: Object.fromEntries(Object.entries(toFields(approved)).map(([group, files]) => [group, toTexts(files)])),
    trial: toList(trial) ?? Boolean(trial),
  };
}

export const describeTrial = (trial: true | string[]): string =>
  `its message rules ${trial === true ? "" : `for ${trial.join(", ")} `}are on trial, and refuse NOTHING`;

/** An absent list allows anything. */
const describeList = (value: unknown, anything: string): string => (toList(value)?.join(", ") ?? anything) || "none";

function describeGateway(gateway: unknown): [label: string, text: string][] {
  if (!gateway) return [["Calls", "ANY with its own token, since it has no gateway rules"]];
  const { allow, record, limits, maxOffline } = toFields(gateway);
  const rules = toMessageRules(gateway);
  const describeRule = (rule: string, entries: string[] | undefined): string =>
    describeList(entries, "any") + (entries && isOnTrial(rules, rule) ? " (ON TRIAL, and not enforced)" : "");
  const files = Object.entries(rules.approved ?? {}).map(
    ([group, paths]) => `${group} only ${describeRule(`approved.${group}`, paths)}`,
  );
  const windows = Object.entries(toFields(limits)).map(([entry, limit]) => `${entry} ${windowsIn(limit)}`);
  return [
    ["Calls", describeList(allow, "")],
    ["Links", describeRule("links", rules.links)],
    ["Contacts", describeRule("contacts", rules.contacts)],
    ["Messages", files.join("; ") || "any"],
    ["Limits", windows.join("; ") || "none"],
    ["Call log", record ? "recorded" : "not recorded"],
    [
      "With no signer",
      record ? "sends nothing" : `sends ${maxOffline ? `for ${describeDuration(maxOffline)}` : "until its token ends"}`,
    ],
  ];
}

export function describeClient(settings: object): [label: string, text: string][] {
  const { identity, channels, assertions, maxTokenTtl, rateLimit, webhookRateLimit, from, gateway } =
    toFields(settings);
  return [
    ["Identity", describeIdentity(identity)],
    ["Channels", describeList(channels, "")],
    ...(assertions === false
      ? [["Calls", "none: it may only verify webhooks"] as [string, string]]
      : describeGateway(gateway)),
    ["Longest token", describeDuration(maxTokenTtl)],
    ["From", describeList(from, "any address")],
    ["Rates", `${windowsIn(rateLimit)} requests; ${windowsIn(webhookRateLimit)} webhooks`],
  ];
}
