/**
 * What LINE gets of a call of the group `login`. Its form is written out anew, so that LINE reads just what was judged,
 * whatever another parser would make of the caller's bytes. No I/O.
 */
import type { IncomingHttpHeaders } from "node:http";
import type { Body } from "../inbound/body.js";
import { CallRefused } from "../refusal.js";
import { type Call, isLogin } from "./rules.js";

const FORM_TYPE = "application/x-www-form-urlencoded";

/** The fields of LINE Login. OAuth libraries add others, which a server must ignore, so those are left out. */
const FIELDS = [
  "grant_type",
  "client_id",
  "client_secret",
  "code",
  "code_verifier",
  "redirect_uri",
  "refresh_token",
  "access_token",
  "id_token",
  "nonce",
  "user_id",
];

/** These give a user's token. The same endpoint gives a channel's token for `client_credentials`. */
const USER_GRANTS = ["authorization_code", "refresh_token"];

/** The fields of the query and of the body, as one form. */
export function readFields({ target }: Call, { held }: Body): URLSearchParams {
  const [, ...query] = target.split("?");
  return new URLSearchParams(`${query.join("?")}&${held}`);
}

function requireForm(headers: IncomingHttpHeaders): void {
  const type = headers["content-type"]?.split(";")[0]?.trim().toLowerCase();
  if (type === FORM_TYPE && !headers["content-encoding"]) return;
  throw new CallRefused("malformed", `Give the body of a Login call as ${FORM_TYPE}, with no compression.`);
}

function keepLoginFields(given: URLSearchParams): URLSearchParams {
  const form = new URLSearchParams();
  for (const name of FIELDS) {
    const [value, ...others] = new Set(given.getAll(name));
    if (others.length > 0) throw new CallRefused("malformed", `The field ${name} has several values. Give it once.`);
    if (value !== undefined) form.set(name, value);
  }
  return form;
}

function requireUserGrant(form: URLSearchParams): void {
  if (USER_GRANTS.includes(form.get("grant_type") ?? "")) return;
  const advice = `Only the grants ${USER_GRANTS.join(" and ")} pass, since no call may get a channel access token.`;
  throw new CallRefused("not_allowed", `This call is not allowed. ${advice} See docs/login.md.`);
}

/** Gives the call to send, with the form in the query of a GET or the body of a POST. Throws if it must not be sent. */
export function rewriteLoginCall(call: Call, headers: IncomingHttpHeaders, body: Body): { call: Call; body: Body } {
  if (!isLogin(call)) throw new Error("only a Login call may go without the channel's token");
  if (body.held.length > 0) requireForm(headers);
  const form = keepLoginFields(readFields(call, body));
  if (call.route?.template === "POST /oauth2/v2.1/token") requireUserGrant(form);
  else form.delete("grant_type");

  const [path = ""] = call.target.split("?");
  if (call.method === "GET") {
    const target = form.size > 0 ? `${path}?${form}` : path;
    return { call: { ...call, target }, body: { held: Buffer.alloc(0), rest: undefined } };
  }
  return {
    call: { ...call, target: path },
    body: { held: Buffer.from(String(form)), rest: undefined, type: FORM_TYPE },
  };
}
