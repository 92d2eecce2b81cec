/** Every decision on what a call says: whether its messages are approved, and whether its links are listed. No I/O. */
import { unescape as percentDecoded } from "node:querystring";
import { Approved, type Difference } from "../../messages/approved.js";
import { isObject, JSON_LIMITS, type Json } from "../../messages/json.js";
import { allows, entriesOf, hostOf, isOpaque, type LinkEntry } from "../../messages/link-list.js";
import { describePlace, linksOf, type Place, type Shown, shownIn } from "../../messages/shown.js";
import { folded, type Link, shownLinks } from "../../messages/text-links.js";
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

/** The fixed parts of a bot's messages come again and again. A text with a digit is seldom such a part. */
const FIXED_PART = /^\D{1,300}$/;
const FIXED_PARTS_KEPT = 1000;

/** The fields of a send, besides `messages`, that say to whom and how. Nobody sees them. */
const ENVELOPE = ["to", "replyToken", "notificationToken", "customAggregationUnits", "recipient", "filter"];

/** Too long to search for links in one piece of work. LINE refuses far shorter texts. */
export function isTooLong({ text }: Shown): boolean {
  const { textLength } = JSON_LIMITS;
  return text.length > textLength || (text.length > SHORT_TEXT && folded(text).length > 2 * textLength);
}

/** What a call shows, field by field. A call that is held to approved messages has those judged apart. */
export function* shownBy(call: Call, body: Json, isHeld = false): Generator<Shown[]> {
  const query = call.target.slice(`${call.target}?`.indexOf("?") + 1);
  if (query) yield shownIn(percentDecoded(query), { key: "query", within: undefined }, isHeld);
  if (!isObject(body)) return yield shownIn(body);
  const unseen = call.route?.groups[0] === "rich-menu" ? ["name"] : ENVELOPE;
  for (const [key, value] of Object.entries(body)) {
    // On a route that is not known, a field of the same name may be shown.
    const isUnseen = unseen.includes(key) && (call.route !== undefined || key.endsWith("Token"));
    if (!isUnseen && !(isHeld && key === "messages")) yield shownIn(value, { key, within: undefined }, isHeld);
  }
}

function isListed(entries: LinkEntry[], { url, isBare }: Link): boolean {
  if (!url) return false;
  if (entries.some((entry) => allows(entry, url))) return true;
  return isBare === true && isListed(entries, { text: "", url: new URL(url.href.replace("https", "http")) });
}

function linkBreach({ place }: Shown, { url }: Link): Breach {
  const host = url && (isOpaque(url) ? url.protocol : hostOf(url) || url.protocol).slice(0, 253);
  const origin = url && (isOpaque(url) ? url.href : `${url.protocol}//${url.host}`).slice(0, 300);
  const advice = origin
    ? `Its link to ${origin} is not allowed. Ask the signer's operator to add that, or the link's own path, to gateway.links.`
    : "It has a link that can be read in several ways. Give a whole URL, with no user name, backslash, /.. or right-to-left mark.";
  return { verdict: "link_not_allowed", place: describePlace(place), host, advice };
}

export class MessageRules {
  readonly isTrial: boolean;
  /** The content of each file that loaded. */
  readonly messages: Record<string, unknown[]>;
  readonly #links: LinkEntry[] | undefined;
  /** Those that have only listed links. */
  readonly #sound = { addresses: new Set<string>(), texts: new Set<string>() };
  readonly #approved = new Map<string | undefined, { file: string; message: Approved }[]>();

  /** A file that this version cannot read approves nothing. */
  constructor({ links, approved = {}, trial }: GatewayRulesReply, messages: Record<string, unknown[]>) {
    this.isTrial = trial === true;
    this.messages = messages;
    this.#links = links && entriesOf(links);
    const contents = new Map(Object.entries(messages));
    const read = (file: string) =>
      orUndefined(() => contents.get(file)?.map((each) => ({ file, message: new Approved(each as Json) }))) ?? [];
    for (const [group, files = []] of Object.entries(approved)) this.#approved.set(group, files.flatMap(read));
  }

  /** The verdict for a body that cannot be judged at all. */
  unreadable(call: Call, why: string): Breach {
    const isHeld = this.#approved.has(call.route?.messages) || !this.#links;
    return {
      verdict: isHeld ? "not_approved" : "link_not_allowed",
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
    const isHeld = this.#approved.has(group);
    const rest: Shown[][] = [];
    for (const shown of shownBy(call, body, isHeld)) {
      if (shown.length > 0) rest.push(shown);
      yield;
    }

    if (isHeld) {
      const [extra] = rest.flat();
      const advice = "An approved call has no text outside its messages.";
      if (extra) yield { verdict: "not_approved", place: describePlace(extra.place), advice };
      yield* this.#unapproved(group ?? "", isObject(body) ? body.messages : undefined, matched);
    }
    for (const shown of rest) yield* this.#unlisted(shown);
  }

  *#unapproved(group: string, messages: Json | undefined, matched: string[]): Generator<Breach | undefined> {
    if (!Array.isArray(messages) || messages.length === 0 || messages.length > MAX_MESSAGES) {
      return yield {
        verdict: "not_approved",
        place: "messages",
        advice: `Give a list of 1 to ${MAX_MESSAGES} messages.`,
      };
    }
    for (const [key, message] of messages.entries()) {
      const place: Place = { key, within: { key: "messages", within: undefined } };
      const outcome = yield* this.#nearest(group, message, place);
      if (typeof outcome === "string") {
        matched.push(outcome);
      } else {
        yield outcome;
        yield* this.#unlisted(shownIn(message, place));
      }
    }
  }

  /** Ends with the name of the file, if the message is approved. */
  *#nearest(group: string, given: Json, place: Place): Generator<undefined, Breach | string> {
    let nearest: (Difference & { file: string }) | undefined;
    for (const { file, message } of this.#approved.get(group) ?? []) {
      const difference = message.differenceFrom(given, place);
      if (!difference) return file;
      if (!nearest || difference.matched > nearest.matched) nearest = { ...difference, file };
      yield;
    }
    const cause = nearest?.addsLink
      ? `A blank of ${nearest.file} adds a link or changes one.`
      : nearest
        ? `It differs from the nearest approved message, in ${nearest.file}.`
        : "No message is approved, or their files did not load.";
    const advice = `${cause} Ask the signer's operator to add the message to gateway.approved.${group}.`;
    return { verdict: "not_approved", place: describePlace(nearest?.place ?? place), advice };
  }

  *#unlisted(all: Shown[]): Generator<Breach | undefined> {
    const entries = this.#links;
    if (!entries) return;
    for (const shown of all) {
      if (isTooLong(shown)) {
        const advice = `It cannot be judged: it has over ${JSON_LIMITS.textLength} characters.`;
        yield { verdict: "link_not_allowed", place: describePlace(shown.place), advice };
        continue;
      }
      const sound = this.#sound[shown.isAddress ? "addresses" : "texts"];
      if (sound.has(shown.text)) continue;
      let isSound = true;
      for (const link of linksOf(shown)) {
        for (const each of isListed(entries, link) ? prefilledLinks(link) : [link]) {
          const breach = isListed(entries, each) ? undefined : linkBreach(shown, each);
          isSound &&= !breach;
          yield breach;
        }
        yield;
      }
      if (isSound && sound.size < FIXED_PARTS_KEPT && FIXED_PART.test(shown.text)) sound.add(shown.text);
      yield;
    }
  }
}

/** Some of LINE's own URLs put the rest of the URL into the user's chat, as text. */
export function prefilledLinks({ url }: Link): Iterable<Link> {
  const text = url && /^(line:\/|https?:\/\/line\.me\.?(\/R)?)\/oaMessage\/[^/?]*(.*)/i.exec(url.href)?.[3];
  return text ? shownLinks(percentDecoded(text)) : [];
}
