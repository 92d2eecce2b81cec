/** Every decision on what a call says: whether its messages are approved, and whether its links are listed. No I/O. */
import { unescape as percentDecoded } from "node:querystring";
import { Approved, type Difference } from "../../messages/approved.js";
import { isObject, JSON_LIMITS, type Json } from "../../messages/json.js";
import { allows, isOpaque, type LinkEntry, normalHost, parseLinkEntries } from "../../messages/link-list.js";
import { describePlace, findShownLinks, listShown, type Place, type Shown } from "../../messages/shown.js";
import { foldText, type Link, shownLinks } from "../../messages/text-links.js";
import { orUndefined } from "../../shared/failure.js";
import type { GatewayRulesReply } from "../../shared/protocol.js";
import type { Call } from "./rules.js";

export interface Breach {
  verdict: "link_not_allowed" | "not_approved";
  place: string;
  /** Of the link. For one with no host, such as `tel:`, its scheme. */
  host?: string | undefined;
  /** For the bot's developer. */
  advice: string;
}

/** LINE takes no more in one call. */
const MAX_MESSAGES = 5;

/** Folding makes a text up to 18 times as long. */
const SHORT_TEXT = 1000;

/** The fields of a send, besides `messages`, that say to whom and how. Nobody sees them. */
const ENVELOPE = ["to", "replyToken", "notificationToken", "customAggregationUnits", "recipient", "filter"];

/** Too long to search for links in one piece of work. LINE refuses far shorter texts. */
export function isTooLong({ text }: Shown): boolean {
  const { textLength } = JSON_LIMITS;
  return text.length > textLength || (text.length > SHORT_TEXT && foldText(text).length > 2 * textLength);
}

function isUnseenField({ route }: Call, key: string): boolean {
  // On a route that is not known, a field with a name such as `to` may be shown.
  if (!route) return ENVELOPE.includes(key) && key.endsWith("Token");
  return route.groups[0] === "rich-menu" ? key === "name" : ENVELOPE.includes(key);
}

/** What a call shows, field by field. If it `needsApproval`, its messages are left out, since they are judged apart. */
export function* listShownFields(call: Call, body: Json, needsApproval = false): Generator<Shown[]> {
  const queryAt = call.target.indexOf("?");
  const query = queryAt < 0 ? "" : call.target.slice(queryAt + 1);
  if (query) yield listShown(percentDecoded(query), { key: "query", within: undefined }, needsApproval);
  if (!isObject(body)) {
    yield listShown(body);
    return;
  }
  for (const [key, value] of Object.entries(body)) {
    if (isUnseenField(call, key) || (needsApproval && key === "messages")) continue;
    yield listShown(value, { key, within: undefined }, needsApproval);
  }
}

/** Such a URL puts its last part into the user's chat, as text. */
const PREFILLS_CHAT = /^(?:line:\/|https?:\/\/line\.me\.?(?:\/R)?)\/oaMessage\/[^/?]*(.*)/i;

/** Each link that is shown, followed by those in the text that it would put into the user's chat. */
export function* findAllLinks(shown: Shown): Generator<Link> {
  for (const link of findShownLinks(shown)) {
    yield link;
    const prefilled = link.url && PREFILLS_CHAT.exec(link.url.href)?.[1];
    if (prefilled) yield* shownLinks(percentDecoded(prefilled));
  }
}

function isListed(entries: LinkEntry[], { url, isBare }: Link): boolean {
  if (!url) return false;
  if (entries.some((entry) => allows(entry, url))) return true;
  if (!isBare) return false;
  // A link that was written with no scheme fits an entry for http too.
  const asHttp = new URL(url.href.replace("https", "http"));
  return entries.some((entry) => allows(entry, asHttp));
}

function linkBreach({ place }: Shown, { url }: Link): Breach {
  if (!url) {
    const advice =
      "It has a link that can be read in several ways. Give a whole URL, with no user name, backslash, /.. or right-to-left mark.";
    return { verdict: "link_not_allowed", place: describePlace(place), host: undefined, advice };
  }
  const host = isOpaque(url) ? url.protocol : normalHost(url) || url.protocol;
  const origin = isOpaque(url) ? url.href : `${url.protocol}//${url.host}`;
  const advice = `Its link to ${origin.slice(0, 300)} is not allowed. Ask the signer's operator to add that, or the link's own path, to gateway.links.`;
  return { verdict: "link_not_allowed", place: describePlace(place), host: host.slice(0, 253), advice };
}

interface ApprovedMessage {
  file: string;
  message: Approved;
}

/** A file that this version cannot read approves nothing. */
function loadApproved(file: string, content: unknown[] = []): ApprovedMessage[] {
  return orUndefined(() => content.map((each) => ({ file, message: new Approved(each as Json) }))) ?? [];
}

type Nearest = Difference & { file: string };
type Match = { ok: true; file: string } | { ok: false; nearest: Nearest | undefined };

function explainMismatch(nearest: Nearest | undefined): string {
  if (!nearest) return "No message is approved, or their files did not load.";
  if (nearest.addsLink) return `A blank of ${nearest.file} adds a link or changes one.`;
  return `It differs from the nearest approved message, in ${nearest.file}.`;
}

export class MessageRules {
  readonly isTrial: boolean;
  /** The content of each file that loaded. */
  readonly messages: Record<string, unknown[]>;
  readonly #links: LinkEntry[] | undefined;
  readonly #approved = new Map<string | undefined, ApprovedMessage[]>();

  constructor({ links, approved = {}, trial }: GatewayRulesReply, messages: Record<string, unknown[]>) {
    this.isTrial = trial === true;
    this.messages = messages;
    this.#links = links && parseLinkEntries(links);
    const contents = new Map(Object.entries(messages));
    for (const [group, files = []] of Object.entries(approved)) {
      const loaded = files.flatMap((file) => loadApproved(file, contents.get(file)));
      this.#approved.set(group, loaded);
    }
  }

  /** The verdict for a body that cannot be judged at all. */
  unreadable(call: Call, why: string): Breach {
    const needsApproval = this.#approved.has(call.route?.messages);
    return {
      verdict: needsApproval || !this.#links ? "not_approved" : "link_not_allowed",
      place: "the body",
      advice: `It cannot be judged: ${why}`,
    };
  }

  /**
   * Gives undefined after each piece of work, so that the caller can let other calls through. `matched` gets the file
   * of each message that is approved.
   */
  *breaches(call: Call, body: Json, matched: string[] = []): Generator<Breach | undefined> {
    const group = call.route?.messages;
    const needsApproval = this.#approved.has(group);
    const rest: Shown[][] = [];
    for (const shown of listShownFields(call, body, needsApproval)) {
      if (shown.length > 0) rest.push(shown);
      yield;
    }

    if (needsApproval) {
      const [extra] = rest.flat();
      const advice = "An approved call has no text outside its messages.";
      if (extra) yield { verdict: "not_approved", place: describePlace(extra.place), advice };
      yield* this.#checkApproval(group ?? "", isObject(body) ? body.messages : undefined, matched);
    }
    for (const shown of rest) yield* this.#checkLinks(shown);
  }

  *#checkApproval(group: string, messages: Json | undefined, matched: string[]): Generator<Breach | undefined> {
    if (!Array.isArray(messages) || messages.length === 0 || messages.length > MAX_MESSAGES) {
      yield { verdict: "not_approved", place: "messages", advice: `Give a list of 1 to ${MAX_MESSAGES} messages.` };
      return;
    }
    for (const [key, message] of messages.entries()) {
      const place: Place = { key, within: { key: "messages", within: undefined } };
      const match = yield* this.#match(group, message, place);
      if (match.ok) {
        matched.push(match.file);
        continue;
      }
      const advice = `${explainMismatch(match.nearest)} Ask the signer's operator to add the message to gateway.approved.${group}.`;
      yield { verdict: "not_approved", place: describePlace(match.nearest?.place ?? place), advice };
      // A trial goes on, and reports the links of this message too.
      yield* this.#checkLinks(listShown(message, place));
    }
  }

  *#match(group: string, given: Json, place: Place): Generator<undefined, Match> {
    let nearest: Nearest | undefined;
    for (const { file, message } of this.#approved.get(group) ?? []) {
      const difference = message.differenceFrom(given, place);
      if (!difference) return { ok: true, file };
      if (!nearest || difference.matched > nearest.matched) nearest = { ...difference, file };
      yield;
    }
    return { ok: false, nearest };
  }

  *#checkLinks(all: Shown[]): Generator<Breach | undefined> {
    const entries = this.#links;
    if (!entries) return;
    for (const shown of all) {
      if (isTooLong(shown)) {
        const advice = `It cannot be judged: it has over ${JSON_LIMITS.textLength} characters.`;
        yield { verdict: "link_not_allowed", place: describePlace(shown.place), advice };
        continue;
      }
      for (const link of findAllLinks(shown)) yield isListed(entries, link) ? undefined : linkBreach(shown, link);
      yield;
    }
  }
}
