/** The signer's routes for identity and assertions. */
import {
  ASSERTION_TYPE,
  type AssertionReply,
  type AssertionRequest,
  type IdentityReply,
  WATCH_PATH,
} from "../shared/protocol.js";
import { checkChannel, checkTokenExp } from "./options.js";
import type { Replicas } from "./replicas.js";
import type { SignerCall, SignerReply } from "./transport.js";

const isIdentity: SignerCall["accepts"] = ({ client, channels, max_token_exp }) =>
  typeof client === "string" && Array.isArray(channels) && Number.isInteger(max_token_exp);

export function fetchIdentity(
  signer: Replicas,
  onSocket?: SignerCall["onSocket"],
): Promise<SignerReply<IdentityReply>> {
  return signer.call({ path: "/v1/identity", onSocket, accepts: isIdentity });
}

/** For a gateway, which asks again and again. */
export function watchIdentity(
  signer: Replicas,
  headers: Record<string, string>,
  deadline: number,
): Promise<SignerReply<IdentityReply>> {
  return signer.call({ path: WATCH_PATH, headers, accepts: isIdentity }, deadline);
}

export function fetchAssertion(
  signer: Replicas,
  channel: string,
  tokenExp?: number,
  headers?: Record<string, string>,
): Promise<SignerReply<AssertionReply>> {
  checkChannel(channel);
  checkTokenExp(tokenExp);
  return signer.call({
    path: "/v1/assertions",
    headers: { ...headers, "content-type": "application/json" },
    body: Buffer.from(JSON.stringify({ channel, token_exp: tokenExp } satisfies AssertionRequest)),
    accepts: ({ client_assertion: jwt, client_assertion_type: type }) =>
      type === ASSERTION_TYPE && typeof jwt === "string" && /^[\w-]+\.[\w-]+\.[\w-]+$/.test(jwt),
  });
}
