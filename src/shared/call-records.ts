/** What a gateway tells the signer of each call and webhook. No field has room for a message's text. */

export const RECORDS_PATH = "/v1/call-records";

export const RECORD_LIMITS = {
  /** Of one request. */
  bytes: 256 * 1024,
  records: 500,
  unsent: 500,
  /** Of one record. LINE takes no more recipients or messages in one call. */
  ids: 500,
  messages: 5,
  hosts: 50,
  names: 50,
  events: 100,
} as const;

export const SHAPES: Record<"id" | "host" | "word" | "digest" | "name", RegExp> = {
  /** A user, group or room, also of a module channel; or the hash of a phone number, by which LINE notifies its owner. */
  id: /^(L?[UCR][\w-]{1,70}|[0-9a-fA-F]{64})$/,
  host: /^[\w.:+?[\]-]{1,253}$/,
  word: /^\w{1,32}$/,
  digest: /^[0-9a-f]{32}$/,
  /** A group, or a call as `METHOD /path/{id}`. */
  name: /^([a-z-]{1,32}|[A-Z]{3,6} \/[\w./{}-]{1,1250})$/,
};

/** In a list of hosts: there were more than it holds. */
export const MORE_HOSTS = "...";

/** The verdicts that the signer counts apart. It counts any other as `other`. */
export const RECORDED_VERDICTS: string[] = [
  "bad_token",
  "malformed",
  "not_allowed",
  "link_not_allowed",
  "contact_not_allowed",
  "not_approved",
  "over_limit",
  "shut_out",
  "no_signer",
  "no_token",
  "no_record",
  "overloaded",
  "line_unreachable",
  "line_timed_out",
];

/** Whom a call is for, and what kind of thing it says. */
export interface CallFacts {
  to: string[];
  /** Of its messages. */
  types?: string[] | undefined;
  /** Of its links. A link that is not for the web has its scheme here, and one that cannot be read has `?`. */
  hosts?: string[] | undefined;
  /** The file that each message matched. */
  approved?: string[] | undefined;
  /** The digest of its reply token, which the record of the webhook has too. */
  reply?: string | undefined;
  /** The same, for the ID of the message whose content it downloads. */
  content?: string | undefined;
}

/** Whom a refused call was for, if its body was read. */
export interface Addressees extends Pick<CallFacts, "reply"> {
  to?: string[] | undefined;
}

export interface CallEntry extends CallFacts {
  kind: "call";
  /** The same in each try, so that a call with two records counts once. */
  id: string;
  route: string;
  /** The entries of `allow` and `limits` that can name it. */
  names: string[];
  /** It sends no message, so it does not count against its group's limit. */
  aside?: boolean | undefined;
}

export interface WebhookEvent extends Pick<CallFacts, "reply" | "content"> {
  type: string;
  user?: string | undefined;
  /** The group or room. */
  chat?: string | undefined;
}

export interface WebhookEntry {
  kind: "webhook";
  events: WebhookEvent[];
}

export interface RefusalEntry extends Addressees {
  kind: "refusal";
  verdict: string;
  route?: string | undefined;
  host?: string | undefined;
  /** With a count, it stands for so many refusals that have no entry of their own. */
  count?: number | undefined;
}

/** With `beginning`, a gateway says that it has learnt of `record`. */
export type RecordEntry = CallEntry | WebhookEntry | RefusalEntry | { kind: "beginning" };

export interface RecordsRequest {
  /** A channel's name or its ID. */
  channel: string;
  records: RecordEntry[];
  /**
   * The IDs of earlier calls that sent nothing, whose counts are to be given back. It is a field and no kind of record,
   * since a signer of 0.3 drops a field that it does not know, but refuses a request with such a kind.
   */
  unsent?: string[] | undefined;
}

export type RecordResult =
  { verdict: "recorded" | "shut_out" | "not_allowed" } | { verdict: "over_limit"; limit: string; retry_after: number };

export interface RecordsReply {
  /** One for each record. */
  results: RecordResult[];
  /** The signer knows `unsent`, and takes a request that has no record besides. */
  takes_unsent?: boolean | undefined;
}
