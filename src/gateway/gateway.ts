/** Starts a gateway for one bot on one channel, and stops it. */
import { once } from "node:events";
import type { Server } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import {
  type CredentialOptions,
  checkChannel,
  checkTokenExp,
  issueToken,
  lineFrom,
  Replicas,
  reporterFor,
  SignerError,
  TokenCache,
  type TokenKind,
  WEBHOOK_TIMEOUT_MS,
  WebhookVerifier,
  webhookGate,
} from "../client/internal.js";
import type { Address } from "../shared/address.js";
import { Failure, toFailure } from "../shared/failure.js";
import { CHANNEL_SECRET_SHAPE } from "../shared/protocol.js";
import { listen } from "../shared/service/listen.js";
import { createOps } from "../shared/service/ops.js";
import { announceReady } from "../shared/service/systemd.js";
import { callHandler } from "./calls.js";
import { admit } from "./inbound/admission.js";
import { callServer, drain, type TlsFiles, webhookServer } from "./inbound/listeners.js";
import { StandIns } from "./inbound/stand-ins.js";
import { GATEWAY_LIMITS } from "./limits.js";
import { type EgressProxy, fetchVia } from "./line/egress.js";
import { Upstream } from "./line/upstream.js";
import { Reporter } from "./reporter.js";
import { ChannelTokens } from "./signer/channel-tokens.js";
import { Recording } from "./signer/recording.js";
import { KNOWN_RULES, Standing } from "./signer/standing.js";
import { pacingForgeries } from "./webhooks/forgeries.js";
import { Webhooks } from "./webhooks/webhooks.js";

export interface GatewayOptions {
  signer: { url: string[] } & CredentialOptions;
  channel: string;
  kind: TokenKind;
  tokenExp: number | undefined;
  lineUrl: string | undefined;
  proxy: EgressProxy | undefined;
  botEnv: string;
  listen: Address;
  tls: TlsFiles | undefined;
  webhooks: { listen: Address; forward: URL } | undefined;
  ops: Address | undefined;
}

/** LINE's tokens are longer than this, and ours are shorter. */
const REAL_TOKEN_LENGTH = 100;

/** The bot's old `.env` is the likeliest file to be named by mistake. The signer can tell the real secret. */
async function refuseRealCredentials(
  standIns: StandIns,
  verify: (body: Buffer, signature: string) => Promise<boolean>,
  { log }: Reporter,
): Promise<void> {
  const hint = "Give --bot-env a file that does not exist yet, and the gateway makes stand-ins.";
  const mayBeReal = CHANNEL_SECRET_SHAPE.test(standIns.secret);
  const probe = Buffer.from("{}");
  const isReal = mayBeReal && (await verify(probe, standIns.sign(probe)).catch(() => undefined));
  if (isReal) throw new Failure("the --bot-env file holds the channel's real secret", hint);
  if (isReal === undefined || standIns.token.length > REAL_TOKEN_LENGTH) {
    log.warn({ hint }, "a value in the --bot-env file has the shape of a real LINE credential");
  }
}

export async function runGateway(options: GatewayOptions, stop: AbortSignal): Promise<void> {
  const { channel, kind, tokenExp, proxy } = options;
  checkChannel(channel);
  checkTokenExp(tokenExp);
  const reporter = new Reporter();
  const { log } = reporter;
  const report = reporterFor((event) => reporter.event(event));
  const line = lineFrom({ lineUrl: options.lineUrl, fetch: fetchVia(proxy) });
  const signer = new Replicas(options.signer.url, options.signer, line.timeoutMs, report);
  const calls = callServer(options.tls, ({ message, hint }) => log.warn({ hint }, message));
  const standIns = new StandIns(options.botEnv);
  const standing = new Standing(signer, channel);
  const recording = new Recording(signer, standing);
  const upstream = new Upstream(line.origin, proxy, standing);

  // A gateway that is shut out asks the signer for nothing but its standing, so that it fills no audit log.
  const shutOut = (): Promise<never> =>
    Promise.reject(new SignerError("client_not_allowed", "The gateway is shut out", "It resumes by itself."));
  const tokens = new ChannelTokens((channelId) => {
    const issue = (kind: TokenKind) =>
      standing.state.name === "shut_out" ? shutOut() : issueToken(signer, line, { channel: channelId, kind, tokenExp });
    return new TokenCache(channel, kind, issue, report);
  });
  /** After an outage or a shut-out, a token is asked for at once. A reply must not wait for the backoff to end. */
  let wasCutOff = false;
  function onSignerHeard(): void {
    if (!wasCutOff || standing.state.name !== "welcome") return;
    wasCutOff = false;
    tokens.of(standing.state.channelId).endBackoff();
  }
  const verifier = new WebhookVerifier(signer, WEBHOOK_TIMEOUT_MS, KNOWN_RULES);
  async function verify(body: Buffer, signature: string): Promise<boolean> {
    if (standing.state.name === "shut_out" && !standing.state.mayVerify) return shutOut();
    const isGenuine = await verifier.verify(channel, body, signature);
    if (isGenuine) onSignerHeard();
    return isGenuine;
  }

  function notReady(): string | undefined {
    const { state } = standing;
    if (stop.aborted) return "draining";
    if (state.name !== "welcome") return state.name === "starting" ? "the signer has not answered yet" : state.cause;
    if (standing.isOverdue) return "no signer has answered within maxOffline";
    if (state.rules.record && standing.outage) return "no signer answers, so no call can be recorded";
    return tokens.of(state.channelId).hasToken ? undefined : "there is no valid token";
  }

  const webhookListener = webhookServer();
  const ops = createOps(reporter.registry, notReady);
  const hasCalls = admit(
    calls,
    callHandler({ standIns, standing, recording, tokensOf: (id) => tokens.of(id), upstream, reporter }),
  );
  const paced = pacingForgeries(verify, () => standing.webhookLimit);
  const gate = webhookGate(paced, (error) => report({ type: "webhook_failed", channel, error }));
  const webhooks = options.webhooks && new Webhooks(gate, options.webhooks.forward, standIns, recording, reporter);
  const hasWebhooks = webhooks && admit(webhookListener, (visit) => webhooks.handle(visit));
  if (options.ops) reporter.watchProcess();

  async function open(server: Server, address: Address | undefined, scheme = "http"): Promise<string | undefined> {
    if (!address) return undefined;
    const bound = await listen(server, address);
    server.on("error", (error) => log.error({ cause: toFailure(error).message }, "accept failed"));
    return `${scheme}://${bound}`;
  }

  const drained = new AbortController();
  try {
    await standing.refresh();
    reporter.standing(standing);
    await refuseRealCredentials(standIns, verify, reporter);
    const urls = {
      url: await open(calls, options.listen, options.tls ? "https" : "http"),
      webhooks: await open(webhookListener, options.webhooks?.listen),
      ops: await open(ops, options.ops),
    };
    log.info({ ...urls, proxy: proxy?.origin }, "listening");
    announceReady();
    // Only now, so that a start that fails in a loop uses up none of the channel's 30 tokens.
    const afterQuestion = (): void => {
      const { state } = standing;
      const cache = state.name === "welcome" ? tokens.of(state.channelId) : undefined;
      upstream.stopRefused();
      reporter.standing(standing);
      if (cache && !standing.outage) onSignerHeard();
      else wasCutOff = true;
      if (cache && !cache.isBackingOff && !stop.aborted) cache.get().catch(() => {});
    };
    afterQuestion();
    // Calls still pass while the gateway drains, so it asks the signer until the very end.
    const watching = standing.watch(drained.signal, afterQuestion);
    if (!stop.aborted) await Promise.race([once(stop, "abort"), watching]);
    log.info({ signal: stop.reason }, "draining");
  } finally {
    // Webhooks first, since the bot answers them with calls, often some seconds later.
    await drain(webhookListener, hasWebhooks);
    await sleep(Math.max(0, (webhooks?.answeredAt ?? -Infinity) + GATEWAY_LIMITS.lingerMs - performance.now()));
    await Promise.all([drain(calls, hasCalls), drain(ops)]);
    await recording.close();
    drained.abort();
    signer.close();
    await Promise.all([upstream.close(), tokens.close()]);
  }
}
