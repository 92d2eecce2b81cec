/** POST /v1/assertions: decide, sign, record, reply. */
import type { FastifyRequest } from "fastify";
import { toFailure } from "../../../shared/failure.js";
import { ASSERTION_TYPE, type AssertionReply, type AssertionRequest } from "../../../shared/protocol.js";
import { type ActiveKey, type Assertion, createMint, type Mint } from "../../core/mint.js";
import { type Grant, grant } from "../../core/policy.js";
import { keyUnavailable, RequestRefusal } from "../../core/refusal.js";
import { peerFields } from "../../log/recorder.js";
import type { Signer } from "../../signer.js";
import { identifyCaller } from "../identification.js";
import { listKnownRules } from "./gateway-rules.js";

type Request = FastifyRequest<{ Body: AssertionRequest }>;

interface Decision {
  granted: Grant;
  active: ActiveKey;
}

/** By the snapshot in force now, and not by that of the request's arrival: a caller can hold back its body. */
function decide(signer: Signer, request: Request): Decision {
  identifyCaller(signer, request);
  const { policy, channels } = signer.snapshot;
  const granted = grant(policy, request.client, request.body);
  const channel = granted.channel.name;
  const keys = channels.get(channel);
  if (keys?.active) return { granted, active: keys.active };
  if (keys?.hasFault) throw keyUnavailable(channel, "key_not_loaded");
  const detail = "The channel has no active key yet. The operator registers one with LINE and runs `key activate`.";
  throw new RequestRefusal("key_unavailable", "no_active_key", detail, { channel });
}

function isSameAssertion(a: Decision, b: Decision): boolean {
  const claims = ({ granted, active }: Decision): string =>
    [granted.channel.name, granted.channel.id, granted.tokenExp, granted.assertionTtl, active.kid].join(" ");
  return a.active.key === b.active.key && claims(a) === claims(b);
}

function sign(mint: Mint, { granted, active }: Decision, now: number): Promise<Assertion> {
  return mint(granted, active, now).catch((error) => {
    throw keyUnavailable(granted.channel.name, "signing_failed", toFailure(error).message);
  });
}

async function issueAssertion(signer: Signer, mint: Mint, request: Request): Promise<AssertionReply> {
  let decidedBy = signer.snapshot;
  let decision = decide(signer, request);
  let assertion = await sign(mint, decision, signer.now());
  // A reload during the wait for the signature may have taken access away. Nothing waits between this check and the
  // record, so no assertion stands in the log after its client's revocation.
  while (decidedBy !== signer.snapshot) {
    const earlier = decision;
    decidedBy = signer.snapshot;
    decision = decide(signer, request);
    if (!isSameAssertion(earlier, decision)) assertion = await sign(mint, decision, signer.now());
  }
  const { channel, tokenExp, assertionTtl } = decision.granted;
  const { kid } = decision.active;

  await signer.recorder.issued({
    event: "assertion.issued",
    requestId: request.id,
    client: request.client.name,
    peer: peerFields(request.peer),
    channel: channel.name,
    channelId: channel.id,
    kid,
    exp: assertion.exp,
    tokenExp,
    assertionSha256: assertion.sha256,
    recorder: listKnownRules(request).includes("record"),
  });
  return {
    client_assertion: assertion.jwt,
    client_assertion_type: ASSERTION_TYPE,
    channel_id: channel.id,
    kid,
    expires_at: assertion.exp,
    expires_in: assertionTtl,
    token_exp: tokenExp,
  };
}

export function assertionsHandler(signer: Signer): (request: Request) => Promise<AssertionReply> {
  const mint = createMint();
  return (request) => issueAssertion(signer, mint, request);
}
