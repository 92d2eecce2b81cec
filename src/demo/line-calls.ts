/** Plain calls to the simulated LINE, as anyone who has a credential can make them. */
import { ASSERTION_TYPE } from "../shared/protocol.js";

export interface Answer {
  status: number;
  /** "200", or the status with LINE's reason. */
  summary: string;
  token: string;
}

async function post(
  url: string,
  body: string | URLSearchParams,
  headers: Record<string, string> = {},
): Promise<Answer> {
  const response = await fetch(url, { method: "POST", headers, body });
  const { access_token = "", error_description, message = "" } = (await response.json()) as Record<string, string>;
  // Of "Authentication failed due to the following reason: expired token.", only the reason is kept.
  const reason = (error_description ?? message).replace(/^.*reason: |\.$/g, "");
  return { status: response.status, summary: `${response.status} ${reason}`.trim(), token: access_token };
}

export function exchangeAssertion(lineUrl: string, client_assertion: string): Promise<Answer> {
  const form = { grant_type: "client_credentials", client_assertion_type: ASSERTION_TYPE, client_assertion };
  return post(`${lineUrl}/oauth2/v2.1/token`, new URLSearchParams(form));
}

export function exchangeSecret(lineUrl: string, client_id: string, client_secret: string): Promise<Answer> {
  const form = { grant_type: "client_credentials", client_id, client_secret };
  return post(`${lineUrl}/v2/oauth/accessToken`, new URLSearchParams(form));
}

type Sending = "push" | "reply" | "broadcast";

interface Address {
  to?: string;
  replyToken?: string;
}

export function sendMessage(
  lineUrl: string,
  token: string,
  kind: Sending,
  { message, ...address }: Address & { message: object },
): Promise<Answer> {
  const headers = { authorization: `Bearer ${token}`, "content-type": "application/json" };
  return post(`${lineUrl}/v2/bot/message/${kind}`, JSON.stringify({ ...address, messages: [message] }), headers);
}

export function sendText(
  lineUrl: string,
  token: string,
  kind: Sending,
  { text, ...address }: Address & { text: string },
): Promise<Answer> {
  return sendMessage(lineUrl, token, kind, { ...address, message: { type: "text", text } });
}
