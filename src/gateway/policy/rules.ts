/** Every decision on a call: what it is, whether `allow` has it, and which `limits` count it. No I/O. */
import { type GatewayRulesReply, isOAuthPath, LINE_API_URL, LINE_DATA_URL } from "../../shared/protocol.js";
import { findRoute, fitsPlaceholder, isPlaceholder, type Route, splitCall } from "../../shared/routes.js";
import { CallRefused } from "../refusal.js";

export interface Call {
  method: string;
  /** The path and the query, as they are judged and sent on. */
  target: string;
  /** The method, and then each segment of the path. */
  parts: string[];
  /** Undefined for a route that is not in the table. */
  route: Route | undefined;
  /** An OAuth endpoint outside `login`, which no entry allows. */
  isOAuth: boolean;
}

/** No segment is empty, begins with a dot or has an escape, so that no server can read the path in another way. */
const PLAIN_TARGET = /^((?:\/[\w-][\w.-]*)+)(?:\?[!"$-~]*)?$/;
const WORD_OF_A_PATH = /^(v\d[\d.]{0,3}|[a-zA-Z]{1,24})$/;

export function parseCall(method: string, given: string): Call {
  // Some SDKs put the path after a base URL that ends in a slash.
  const target = given.startsWith("//") ? given.slice(1) : given;
  const path = PLAIN_TARGET.exec(target)?.[1];
  if (!path) throw new CallRefused("malformed", "Give a plain path, with no dot segment, escape or host.");
  const parts = splitCall(`${method} ${path}`);
  const route = findRoute(parts);
  return { method, target, parts, route, isOAuth: !route && isOAuthPath(path) };
}

/** Such a call goes to LINE with the caller's own credentials, and never with the channel's token. */
export function isLogin({ route }: Call): boolean {
  return route?.groups.includes("login") ?? false;
}

/** Where the call goes. Any other origin than LINE's own stands for both of its hosts. */
export function chooseOrigin({ route }: Call, lineOrigin: string): string {
  return route?.isData && lineOrigin === LINE_API_URL ? LINE_DATA_URL : lineOrigin;
}

export function hasRetryKey({ route }: Call, headers: Record<string, unknown>): boolean {
  return Boolean(route?.takesRetryKey && headers["x-line-retry-key"]);
}

/** A read changes nothing, and LINE accepts a retry key only once. */
export function isRepeatable(call: Call, headers: Record<string, unknown>): boolean {
  return call.method === "GET" || hasRetryKey(call, headers);
}

/** Whether the message rules apply to the call. A route that is not in the table may be a new way to send. */
export function needsMessageRules({ method, route }: Call): boolean {
  return route ? route.isShown : method !== "GET";
}

/** Any other entry is a single call, as `METHOD /path/{id}`. */
const isGroup = (entry: string): boolean => !entry.includes("/");

/** Whether an entry of `allow` or `limits` names the call. Its placeholders never stand for a word of a known route. */
function covers(entry: string, { parts, route }: Call): boolean {
  if (isGroup(entry)) return route?.groups.some((group) => group === entry) ?? false;
  const wanted = splitCall(entry);
  const fits = (part: string, index: number): boolean => {
    if (!isPlaceholder(part)) return part === parts[index];
    return route ? isPlaceholder(route.parts[index] ?? "") : fitsPlaceholder(parts[index] ?? "");
  };
  return wanted.length === parts.length && wanted.every(fits);
}

/** The log gets the advice, so all that may be an ID is left out. */
function maskIds({ parts: [method, ...segments] }: Call): string {
  const masked = segments.map((segment) =>
    WORD_OF_A_PATH.test(segment) && !fitsPlaceholder(segment) ? segment : "{id}",
  );
  return `${method} /${masked.join("/")}`.slice(0, 200);
}

/** The least that allows the call. A read gets no group, since some groups can also change what they read. */
function suggestEntry(call: Call): string {
  const { method, route } = call;
  const group = route?.groups[0];
  const isPlainRead = method === "GET" && !isLogin(call);
  if (group && !isPlainRead) return `the group "${group}"`;
  return `"${route?.template ?? maskIds(call)}"`;
}

function adviseOnAllow(call: Call): string {
  if (call.isOAuth) return "This OAuth endpoint can never be allowed, and the bot needs no token of its own.";
  const advice = `Ask the signer's operator to add ${suggestEntry(call)} to this client's gateway.allow.`;
  return call.route ? advice : `It is in no group, so first check its path and IDs. ${advice}`;
}

/** Gives the entry that allows the call, or throws. */
export function requireAllowEntry({ allow }: GatewayRulesReply, call: Call): string {
  const entry = call.isOAuth ? undefined : allow.find((each) => covers(each, call));
  if (entry) return entry;
  throw new CallRefused("not_allowed", `This call is not allowed. ${adviseOnAllow(call)}`);
}

/** The entries of `allow` and `limits` that name the call, and the groups that would. */
export function listRuleNames({ allow, limits, all_limits }: GatewayRulesReply, call: Call): string[] {
  const entries = [...allow, ...Object.keys(all_limits ?? limits)];
  const singleCalls = entries.filter((entry) => !isGroup(entry) && covers(entry, call));
  return [...(call.route?.groups ?? []), ...new Set(singleCalls)];
}
