/** A change to the configuration, in words: who gains and who loses what. It may come from a log that was tampered with. */
import { isDeepStrictEqual } from "node:util";
import { commonLinks } from "../../messages/link-list.js";
import { DEFAULT_ALLOW } from "../../shared/protocol.js";
import { isOnTrial, listEnforced, listRules, MESSAGE_RULES, type MessageRules } from "../../signer/config/trial.js";
import { commonNetworks } from "../../signer/core/networks.js";
import {
  describeClient,
  describeDuration,
  describeIdentity,
  describeTrial,
  toList,
  toMessageRules,
  windowsIn,
} from "./permissions.js";
import { toFields, toText, toTexts } from "./values.js";

/** Of a change, `before` and `after` may have only the fields that differ. */
export interface Difference {
  kind: string;
  name: string;
  before?: object | undefined;
  after?: object | undefined;
}

export interface Effect {
  /** A gain is whatever lets someone do more, or be seen less. */
  direction: "gain" | "loss" | "other";
  subject: string;
  words: string;
}

type Said = [direction: Effect["direction"], words: string];
type Wording = (before: unknown, after: unknown) => Said[];

const shown = (value: unknown): string =>
  (value === undefined || value === null ? "none" : (toList(value)?.join(", ") ?? toText(value))) || "none";

/** For a field that is `usual` unless it says otherwise. */
const flag =
  (usual: boolean, on: Said, off: Said): Wording =>
  (before, after) =>
    (before ?? usual) === (after ?? usual) ? [] : [(after ?? usual) ? on : off];

/** An absent list allows anything. `common` gives the entries that two lists both allow. */
function list(verb: string, anything: string, common?: (a: string[], b: string[]) => string[]): Wording {
  const beyond = (own: string[], other: string[]): string[] =>
    own.filter((entry) => !other.includes(entry) && !common?.([entry], other).includes(entry));
  return (before, after) => {
    const [old, now] = [toList(before), toList(after)];
    if (!now) return [["gain", `may now ${verb} ${anything}`]];
    if (!old)
      return [
        ["loss", now.length > 0 ? `may now ${verb} only ${now.join(", ")}` : `may no longer ${verb} ${anything}`],
      ];
    const [gained, lost] = [beyond(now, old), beyond(old, now)];
    const rest = common && now.length > 0 && lost.length > 0 ? `; it keeps ${now.join(", ")}` : "";
    return [
      ...(gained.length > 0 ? [["gain", `may now ${verb} ${gained.join(", ")}`] as Said] : []),
      ...(lost.length > 0 ? [["loss", `may no longer ${verb} ${lost.join(", ")}${rest}`] as Said] : []),
    ];
  };
}

/** An absent one has no end. */
const toAmount = (value: unknown): number => (typeof value === "number" ? value : Infinity);

const duration =
  (what: string): Wording =>
  (before, after) => [
    [
      toAmount(after) > toAmount(before) ? "gain" : "loss",
      `${what}: from ${describeDuration(before)} to ${describeDuration(after)}`,
    ],
  ];

/** It is a loss only if, for each earlier window, a present one allows no more in that time. */
const rate =
  (what: string): Wording =>
  (before, after) => {
    const toWindows = (limit: unknown) =>
      [limit ?? []]
        .flat()
        .map(toFields)
        .map(({ max, seconds }) => ({ max: toAmount(max), seconds: toAmount(seconds) }));
    const isKept = toWindows(before).every((was) =>
      toWindows(after).some((is) => is.max * Math.ceil(was.seconds / is.seconds) <= was.max),
    );
    return [[isKept ? "loss" : "gain", `${what}: from ${windowsIn(before)} to ${windowsIn(after)}`]];
  };

/** For a mapping. A field with no wording of its own is named with both values, so that no change is left out. */
function each(findWording: (field: string) => Wording | undefined): Wording {
  return (before, after) => {
    const [old, now] = [toFields(before), toFields(after)];
    return Object.keys({ ...old, ...now }).flatMap((field): Said[] => {
      const [was, is] = [old[field], now[field]];
      if (isDeepStrictEqual(was, is)) return [];
      return findWording(field)?.(was, is) ?? [["other", `${field}: from ${shown(was)} to ${shown(is)}`]];
    });
  };
}

function fields(table: Record<string, Wording>): Wording {
  return each((field) => (Object.hasOwn(table, field) ? table[field] : undefined));
}

const trial: Wording = (before, after) => {
  const listTried = (trial: unknown) => MESSAGE_RULES.filter((rule) => isOnTrial(toMessageRules({ trial }), rule));
  const [old, now] = [listTried(before), listTried(after)];
  const begun = now.filter((rule) => !old.includes(rule));
  const ended = old.filter((rule) => !now.includes(rule));
  const said: Said[] = [];
  if (begun.length > 0) said.push(["gain", describeTrial(now.length === MESSAGE_RULES.length || begun)]);
  if (ended.length === 0) return said;
  const which = now.length > 0 ? `for ${ended.join(", ")} ` : "";
  return [...said, ["loss", `its message rules ${which}are now enforced`]];
};

const gatewayFields = fields({
  allow: list("call", "anything"),
  links: list("link to", "any address", commonLinks),
  contacts: list("show", "any phone number or LINE ID"),
  approved: each((group) => list(`send by ${group}`, "any message")),
  limits: each((entry) => rate(`its limit for ${entry}`)),
  maxOffline: duration("how long it sends while no signer answers"),
  trial,
  record: flag(false, ["loss", "its calls are now recorded"], ["gain", "its calls are no longer recorded"]),
});

/** `links` and `contacts` do not judge the fixed text of an approved message. So enforcing a group's files can add some. */
function excusedByApproval(before: MessageRules, after: MessageRules): Said[] {
  const old = listEnforced(before);
  const said: Said[] = [];
  for (const [rule, files] of listEnforced(after)) {
    const [, group] = rule.split(".");
    if (!group || old.has(rule) || files.length === 0) continue;
    for (const what of ["link", "contact"].filter((each) => old.has(`${each}s`))) {
      const words = `may now send by ${group} each ${what} in ${shown(files)}, also one that is not among its ${what}s`;
      said.push(["gain", words]);
    }
  }
  return said;
}

/** A `tel:` entry of `links` allows that contact too. Where there were links before, a new entry is a gain already. */
function contactsByLinks(before: MessageRules, after: MessageRules): Said[] {
  if (before.links || !before.contacts) return [];
  const numbers = after.links?.filter((link) => link.startsWith("tel:") && !before.contacts?.includes(link)) ?? [];
  return numbers.length > 0 ? [["gain", `may now show ${numbers.join(", ")}`]] : [];
}

/** A stricter rule that stays on trial would read as a loss, although it stops nothing. */
function changedOnTrial(before: MessageRules, after: MessageRules): Said[] {
  const old = listRules(before);
  const changed = [...listRules(after)]
    .filter(([rule, entries]) => !isDeepStrictEqual(entries, old.get(rule)))
    .map(([rule]) => rule)
    .filter((rule) => isOnTrial(before, rule) && isOnTrial(after, rule));
  return changed.length > 0 ? [["other", describeTrial(changed)]] : [];
}

const client = fields({
  identity: (before, after) => [
    ["gain", `is now whoever has a certificate for ${describeIdentity(after)}, and was ${describeIdentity(before)}`],
  ],
  channels: list("use the channel", "of its choice"),
  disabled: flag(false, ["loss", "is disabled"], ["gain", "is enabled again"]),
  assertions: flag(true, ["gain", "may now get assertions"], ["loss", "may now only verify webhooks"]),
  maxTokenTtl: duration("its longest token"),
  rateLimit: rate("its rate of requests"),
  webhookRateLimit: rate("its rate of webhooks"),
  from: list("connect from", "any address", commonNetworks),
  issued: () => [["other", "its list of issued certificates has changed"]],
  gateway: (before, after) => [
    ...(after ? [] : [["gain", "has no gateway rules any more"] as Said]),
    ...(before ? [] : [["other", "now has gateway rules"] as Said]),
    ...gatewayFields(before ?? { allow: DEFAULT_ALLOW }, after ?? { allow: DEFAULT_ALLOW }),
    ...excusedByApproval(toMessageRules(before), toMessageRules(after)),
    ...contactsByLinks(toMessageRules(before), toMessageRules(after)),
    ...changedOnTrial(toMessageRules(before), toMessageRules(after)),
  ],
});

/** In the audit log, a key with no kid has null. */
const hasKid = (kids: unknown): boolean => Array.isArray(kids) && kids.some(Boolean);

const secret = (after: unknown, words: string): Said[] => [
  after ? ["gain", `${words}. Whoever knows it can sign the channel's webhooks`] : ["loss", "has no secret now"],
];

const channel = fields({
  id: (before, after) => [["gain", `its clients now act for the channel ID ${shown(after)}, and not ${shown(before)}`]],
  disabled: flag(false, ["loss", "is disabled"], ["gain", "is enabled again"]),
  webhooksDisabled: flag(false, ["loss", "its webhooks are disabled"], ["gain", "its webhooks are verified again"]),
  activeKid: (before, after) => [["other", `signs with the key ${shown(after)}, in place of ${shown(before)}`]],
  keys: (_, after) => [["other", `its keys are now ${shown(after)}`]],
  kids: (before, after) =>
    hasKid(after) && !hasKid(before)
      ? [["gain", `can now sign, with its first kid: ${shown(after)}`]]
      : [["other", `its kids are now ${shown(after)}`]],
  // The audit log has the first name, and `diff` the second.
  secret: (_, after) => secret(after, after === "replaced" ? "its secret is replaced" : "has a secret now"),
  secretFile: (_, after) => secret(after, `its secret is now in ${shown(after)}`),
});

const address =
  (what: string): Wording =>
  (before, after) => [
    [
      /^(none|(127(\.\d+){3}|::1|localhost):\d+)$/.test(shown(after)) ? "other" : "gain",
      `${what}: from ${shown(before)} to ${shown(after)}`,
    ],
  ];

const tlsVersion: Wording = (before, after) => [
  [shown(after) < shown(before) ? "gain" : "loss", `its oldest TLS: from ${shown(before)} to ${shown(after)}`],
];

const signer = fields({
  listen: address("where bots reach it"),
  ops: address("where it shows its status"),
  // The audit log has the first name, and `diff` the second.
  minVersion: tlsVersion,
  "tls.minVersion": tlsVersion,
  "audit.checkpointInterval": duration("how long a record may stay unsigned"),
  assertionTtl: duration("an assertion's lifetime"),
  certificate: () => [["other", "has a new server certificate"]],
  "audit.checkpointKey": (before, after) => [
    [after ? "other" : "gain", `the key that signs its logs: from ${shown(before)} to ${shown(after)}`],
  ],
  "audit.dir": (_, after) => [
    ["gain", `moves its log to ${shown(after)}, and forgets its blocks unless .blocks.json is copied there`],
  ],
  "redis.url": (before, after) => {
    if (!after) return [["gain", "counts its limits alone"]];
    const losesTls = shown(before).startsWith("rediss:") && !shown(after).startsWith("rediss:");
    return [[losesTls ? "gain" : "other", `shares its limits through ${shown(after)}`]];
  },
  clientCa: list("trust the CAs in", "any file"),
  crl: (before, after) => {
    const isKept = toTexts(before).every((file) => toTexts(after).includes(file));
    // A further list may be a newer one that leaves a certificate out.
    const ifKept = toTexts(before).length > 0 ? "other" : "loss";
    return [[isKept ? ifKept : "gain", `its lists of revoked certificates: from ${shown(before)} to ${shown(after)}`]];
  },
});

function describeDifference({ kind, name, before, after }: Difference): [subject: string, said: Said[]] {
  const [old, now] = [toFields(before), toFields(after)];
  const isChanged = before !== undefined && after !== undefined;
  if (kind === "client") {
    if (isChanged || !after) return [`client ${name}`, after ? client(before, after) : [["loss", "is removed"]]];
    const grants = describeClient(after).map(([label, text]) => `${label}: ${text}`);
    return [`client ${name}`, [[now.disabled ? "other" : "gain", `is added. ${grants.join(". ")}`]]];
  }
  if (kind === "channel") {
    if (isChanged) return [`channel ${name}`, channel(before, after)];
    return [`channel ${name}`, [after ? ["other", `is added, with the ID ${shown(now.id)}`] : ["loss", "is removed"]]];
  }
  if (kind === "serials" || kind === "revokedKey") {
    const [subject, what] =
      kind === "serials" ? [`client ${name}`, "its earlier certificates are"] : [`key ${name}`, "is"];
    const isLifted = !after || toText(now.prefix) < toText(old.prefix ?? "");
    return [subject, [isLifted ? ["gain", `${what} no longer revoked`] : ["loss", `${what} revoked`]]];
  }
  if (kind === "messages") {
    if (after && !now.sha256) return [`file ${name}`, [["loss", "does not load, so it approves nothing"]]];
    const hash = `with the SHA-256 ${shown(now.sha256).slice(0, 12)}`;
    if (isChanged) return [`file ${name}`, [["gain", `has changed, so other messages are approved, ${hash}`]]];
    return [`file ${name}`, [["other", after ? `is now in use, ${hash}` : "is no longer in use"]]];
  }
  if (kind === "ca") {
    const said: Said = after ? ["gain", "is trusted to issue certificates to bots"] : ["loss", "is no longer trusted"];
    return [`CA ${shown((now.subject ?? old.subject) || name)}`, [said]];
  }
  if (kind === "crl")
    return [`CRL of ${name}`, [after ? ["other", isChanged ? "is replaced" : "is added"] : ["gain", "is removed"]]];
  return [kind === "signer" ? "the signer" : `${kind} ${name}`, signer(before, after)];
}

export function effectsOf(difference: Difference): Effect[] {
  const [subject, said] = describeDifference(difference);
  return said.map(([direction, words]) => ({ direction, subject, words }));
}

const ORDER: Effect["direction"][] = ["gain", "loss", "other"];

export const gainsFirst = (effects: Effect[]): Effect[] =>
  effects.toSorted((a, b) => ORDER.indexOf(a.direction) - ORDER.indexOf(b.direction));
