/** Every decision on what a call says: whether its messages are approved, and its links and contacts listed. No I/O. */
import { orUndefined } from "../shared/failure.js";
import type { GatewayRulesReply } from "../shared/protocol.js";
import { type Approval, type Candidate, findApproval, writeNames } from "./approval.js";
import { parseApproved } from "./approved.js";
import { type Contact, findFilledContacts, findShownContacts, type ListedContacts, listContacts } from "./contacts.js";
import { isObject, JSON_LIMITS, type Json } from "./json.js";
import { isOpaque, type LinkEntry, normalHost, parseLinkEntries } from "./link-list.js";
import {
  describePlace,
  findShownLinks,
  isTooLong,
  listShown,
  listShownFields,
  type Place,
  type Shown,
  type ShownCall,
} from "./shown.js";
import type { Link } from "./text-links.js";
import { findUnlistedLinks, suggestEntry } from "./unlisted.js";

export interface Breach {
  verdict: "link_not_allowed" | "contact_not_allowed" | "not_approved";
  /** Its rule is on trial, so it stops nothing. */
  isTrial: boolean;
  place: string;
  /** Which of the call's messages has it. */
  messageIndex?: number | undefined;
  /** Of the link. For one with no host, such as `tel:`, its scheme. */
  host?: string | undefined;
  /** The cause and the next step, with none of the message's text, so that it can be logged. */
  reason: string;
  /** The same for the bot itself. It can also name an entry for `links`, which is a part of the message. */
  advice: string;
}

type MessageSettings = Pick<GatewayRulesReply, "links" | "contacts" | "approved" | "trial" | "trial_of">;

/** Undefined stands for a piece of work, after which the caller can let other calls through. */
type Breaches = Generator<Breach | undefined>;

/** As `trial_of` names it. */
type Rule = "links" | "contacts" | `approved.${string}`;

/** LINE takes no more in one call. */
const MAX_MESSAGES = 5;
const MESSAGES: Place = { key: "messages", within: undefined };
const ASK = "Ask the signer's operator to add";
const UNCLEAR_LINK =
  "It has a link that can be read in several ways. Give a whole URL, with no user name, backslash, /.. or " +
  "right-to-left mark. Percent-encode its query, and put a space after it.";
const UNLISTABLE_LINK = "Its link is not allowed, and no entry of gateway.links can allow it. Use another link.";

/** A file that this version cannot read approves nothing. */
function loadCandidates(file: string, content: unknown[] = []): Candidate[] {
  return orUndefined(() => content.map((each) => ({ file, approved: parseApproved(each as Json) }))) ?? [];
}

function findMessageIndex(place: Place | undefined): number | undefined {
  if (!place?.within) return undefined;
  if (place.within.within) return findMessageIndex(place.within);
  return place.within.key === "messages" && typeof place.key === "number" ? place.key : undefined;
}

export class MessageRules {
  /** Some rule is on trial. */
  readonly isTrial: boolean;
  /** The content of each file that loaded. */
  readonly messages: Record<string, unknown[]>;
  readonly #onTrial: string[];
  readonly #links: LinkEntry[] | undefined;
  readonly #contacts: ListedContacts | undefined;
  readonly #approved = new Map<string | undefined, Candidate[]>();

  constructor(
    { links, contacts, approved = {}, trial, trial_of = [] }: MessageSettings,
    messages: Record<string, unknown[]>,
  ) {
    this.#onTrial = trial ? ["links", "contacts", "approved"] : trial_of;
    this.isTrial = this.#onTrial.length > 0;
    this.messages = messages;
    this.#links = links && parseLinkEntries(links);
    this.#contacts = contacts && listContacts(contacts, links);
    const contents = new Map(Object.entries(messages));
    for (const [group, files = []] of Object.entries(approved)) {
      const loaded = files.flatMap((file) => loadCandidates(file, contents.get(file)));
      this.#approved.set(group, loaded);
    }
  }

  /** The verdict for a body that cannot be judged at all: by an enforced rule, if the call has one. */
  unreadable({ route }: ShownCall, why: string): Breach | undefined {
    const rules: Rule[] = this.#approved.has(route?.messages) ? [`approved.${route?.messages}`] : [];
    rules.push(...this.#listTextRules());
    const rule = rules.find((each) => !this.#isOnTrial(each)) ?? rules[0];
    return rule && this.#breach(rule, undefined, `It cannot be judged: ${why}`);
  }

  /**
   * The call may be sent if each breach is on trial. `matched` gets the file of each message that is approved. Unless
   * approval is on trial, the names in those messages are made harmless, in `body` itself.
   */
  *breaches(call: ShownCall, body: Json, matched: string[] = []): Breaches {
    const group = call.route?.messages;
    const needsApproval = this.#approved.has(group);
    const rules = this.#listTextRules();
    if (!needsApproval && rules.length === 0) return;
    for (const field of listShownFields(call, body, needsApproval)) {
      if (needsApproval && field[0]) {
        yield this.#breach(`approved.${group}`, field[0].place, "An approved call has no text outside its messages.");
      }
      yield* this.#checkShown(rules, field);
      yield;
    }
    if (needsApproval) yield* this.#checkMessages(`${group}`, isObject(body) ? body.messages : undefined, matched);
  }

  /** The rules for text that nobody has approved. */
  #listTextRules(): Rule[] {
    const rules: Rule[] = [];
    if (this.#links) rules.push("links");
    if (this.#contacts) rules.push("contacts");
    return rules;
  }

  #isOnTrial(rule: Rule): boolean {
    return this.#onTrial.some((name) => rule === name || rule.startsWith(`${name}.`));
  }

  #breach(rule: Rule, place: Place | undefined, reason: string): Breach {
    let verdict: Breach["verdict"] = "not_approved";
    if (rule === "links") verdict = "link_not_allowed";
    if (rule === "contacts") verdict = "contact_not_allowed";
    const isTrial = this.#isOnTrial(rule);
    const messageIndex = findMessageIndex(place);
    return { verdict, isTrial, place: describePlace(place), messageIndex, reason, advice: reason };
  }

  *#checkMessages(group: string, messages: Json | undefined, matched: string[]): Breaches {
    const rule: Rule = `approved.${group}`;
    const textRules = this.#listTextRules();
    if (!Array.isArray(messages) || messages.length === 0 || messages.length > MAX_MESSAGES) {
      yield this.#breach(rule, MESSAGES, `Give a list of 1 to ${MAX_MESSAGES} messages.`);
      yield* this.#checkValue(textRules, messages ?? null, MESSAGES);
      return;
    }
    for (const [key, message] of messages.entries()) {
      const place: Place = { key, within: MESSAGES };
      const outcome = yield* findApproval(this.#approved.get(group) ?? [], message, place);
      if (!outcome.ok) {
        const nearest = outcome.file ? `The nearest approved file is ${outcome.file}. ` : "";
        const next = `If the message is right, ask the signer's operator to add it to gateway.${rule}.`;
        yield this.#breach(rule, outcome.place, `${nearest}${outcome.reason} ${next}`);
        yield* this.#checkValue(textRules, message, place);
        continue;
      }
      matched.push(outcome.file);
      yield* this.#checkBlanks(outcome);
      if (this.#isOnTrial(rule)) {
        // A file on trial excuses nothing, and its names go as they are.
        const enforced = textRules.filter((each) => !this.#isOnTrial(each));
        yield* this.#checkValue(enforced, message, place);
      } else {
        writeNames(outcome);
      }
    }
  }

  *#checkBlanks({ texts }: Approval): Breaches {
    if (!this.#contacts) return;
    for (const text of texts) {
      for (const contact of findFilledContacts(text, this.#contacts)) {
        yield contact && this.#describeContact(contact, text.place);
      }
    }
  }

  *#checkValue(rules: Rule[], value: Json, place: Place): Breaches {
    if (rules.length > 0) yield* this.#checkShown(rules, listShown(value, place));
  }

  *#checkShown(rules: Rule[], all: Shown[]): Breaches {
    for (const shown of all) {
      for (const rule of rules) {
        if (isTooLong(shown)) {
          yield this.#breach(
            rule,
            shown.place,
            `It cannot be judged: it has over ${JSON_LIMITS.textLength} characters.`,
          );
        } else if (rule === "links") {
          for (const link of findUnlistedLinks(this.#links ?? [], findShownLinks(shown))) {
            yield link && this.#describeLink(link, shown.place);
          }
        } else if (this.#contacts) {
          for (const contact of findShownContacts(shown, this.#contacts)) {
            yield contact && this.#describeContact(contact, shown.place);
          }
        }
        yield;
      }
    }
  }

  #describeLink(link: Link, place: Place | undefined): Breach {
    const { url } = link;
    if (!url) return this.#breach("links", place, UNCLEAR_LINK);
    const host = (!isOpaque(url) && normalHost(url)) || url.protocol;
    const entry = suggestEntry(link);
    const reason = entry ? `Its link is not allowed. ${ASK} it to gateway.links.` : UNLISTABLE_LINK;
    const advice = entry ? `Its link is not allowed. ${ASK} ${entry} to gateway.links.` : UNLISTABLE_LINK;
    return { ...this.#breach("links", place, reason), host: host.slice(0, 253), advice };
  }

  #describeContact({ kind }: Contact, place: Place | undefined): Breach {
    const what = kind === "phone" ? "a phone number" : "a LINE ID";
    return this.#breach("contacts", place, `It shows ${what} that is not listed. ${ASK} it to gateway.contacts.`);
  }
}
