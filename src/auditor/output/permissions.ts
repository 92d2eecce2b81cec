/** All that a client may do, in words. Its settings may come from signer.yaml, or from a log that was tampered with. */
import { formatDuration } from "../../shared/duration.js";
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

/** An absent list allows anything. */
const describeList = (value: unknown, anything: string): string => (toList(value)?.join(", ") ?? anything) || "none";

function describeGateway(gateway: unknown): [label: string, text: string][] {
  if (!gateway) return [["Calls", "ANY with its own token, since it has no gateway rules"]];
  const { allow, links, approved, trial, record, limits, maxOffline } = toFields(gateway);
  const files = Object.entries(toFields(approved)).map(([group, paths]) => `${group} only ${describeList(paths, "")}`);
  const windows = Object.entries(toFields(limits)).map(([entry, limit]) => `${entry} ${windowsIn(limit)}`);
  const onTrial = trial ? " (ON TRIAL, and not enforced)" : "";
  return [
    ["Calls", describeList(allow, "")],
    ["Links", describeList(links, "any") + (links ? onTrial : "")],
    ["Messages", files.length > 0 ? files.join("; ") + onTrial : "any"],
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
