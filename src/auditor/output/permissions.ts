/** All that a client may do, in words. Its settings may come from signer.yaml, or from a log that was tampered with. */
import { formatDuration } from "../../shared/duration.js";
import { textOf, textsOf } from "../../signer/log/format.js";

/** Undefined for an absent list, which is not the same as an empty one. */
export const listOf = (value: unknown): string[] | undefined => (Array.isArray(value) ? textsOf(value) : undefined);

export const durationIn = (seconds: unknown): string =>
  typeof seconds === "number" ? formatDuration(seconds) : "no limit";

export function windowsIn(limit: unknown): string {
  const windows = [limit ?? []].flat().map(Object);
  return windows.map(({ max, seconds }) => `${textOf(max)}/${durationIn(seconds)}`).join(" and ") || "none";
}

export const identityIn = (identity: unknown): string =>
  `${textOf(Object(identity).kind)}:${textOf(Object(identity).value)}`;

/** An absent list allows anything. */
const listIn = (value: unknown, anything: string): string => (listOf(value)?.join(", ") ?? anything) || "none";

function describeGateway(gateway: unknown): [label: string, text: string][] {
  if (!gateway) return [["Calls", "ANY with its own token, since it has no gateway rules"]];
  const { allow, links, approved, trial, record, limits, maxOffline } = Object(gateway);
  const files = Object.entries(Object(approved)).map(([group, paths]) => `${group} only ${listIn(paths, "")}`);
  const windows = Object.entries(Object(limits)).map(([entry, limit]) => `${entry} ${windowsIn(limit)}`);
  const onTrial = trial ? " (ON TRIAL, and not enforced)" : "";
  return [
    ["Calls", listIn(allow, "")],
    ["Links", listIn(links, "any") + (links ? onTrial : "")],
    ["Messages", files.length > 0 ? files.join("; ") + onTrial : "any"],
    ["Limits", windows.join("; ") || "none"],
    ["Call log", record ? "recorded" : "not recorded"],
    [
      "With no signer",
      record ? "sends nothing" : `sends ${maxOffline ? `for ${durationIn(maxOffline)}` : "until its token ends"}`,
    ],
  ];
}

export function describeClient(settings: object): [label: string, text: string][] {
  const { identity, channels, assertions, maxTokenTtl, rateLimit, webhookRateLimit, from, gateway } = Object(settings);
  return [
    ["Identity", identityIn(identity)],
    ["Channels", listIn(channels, "")],
    ...(assertions === false
      ? [["Calls", "none: it may only verify webhooks"] as [string, string]]
      : describeGateway(gateway)),
    ["Longest token", durationIn(maxTokenTtl)],
    ["From", listIn(from, "any address")],
    ["Rates", `${windowsIn(rateLimit)} requests; ${windowsIn(webhookRateLimit)} webhooks`],
  ];
}
