/** Builds a gateway for one bot on one channel, starts it, and stops it. calls.ts and webhooks/ have the two paths. */
import { once } from "node:events";
import type { Server } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import {
  type CredentialOptions,
  checkChannel,
  checkTokenExp,
  createReporter,
  parseLineOptions,
  Replicas,
  webhookGate,
} from "../client/internal.js";
import type { Address } from "../shared/address.js";
import { Failure, toFailure } from "../shared/failure.js";
import { CHANNEL_SECRET_SHAPE } from "../shared/protocol.js";
import { listen } from "../shared/service/listen.js";
import { createOps } from "../shared/service/ops.js";
import { announceReady } from "../shared/service/systemd.js";
import { Calls } from "./calls.js";
import { Admission } from "./inbound/admission.js";
import { createCallServer, createWebhookServer, drain, type TlsFiles } from "./inbound/listeners.js";
import { StandIns } from "./inbound/stand-ins.js";
import { GATEWAY_LIMITS } from "./limits.js";
import { createLineFetch, type EgressProxy } from "./line/egress.js";
import { Upstream } from "./line/upstream.js";
import { Reporter } from "./reporter.js";
import { Channel, type ChannelOptions } from "./signer/channel.js";
import { ForgeryLimiter } from "./webhooks/forgeries.js";
import { Webhooks } from "./webhooks/webhooks.js";

export interface GatewayOptions extends ChannelOptions {
  signer: { url: string[] } & CredentialOptions;
  lineUrl: string | undefined;
  proxy: EgressProxy | undefined;
  botEnv: string;
  listen: Address;
  tls: TlsFiles | undefined;
  webhooks: { listen: Address; forward: URL } | undefined;
  ops: Address | undefined;
}

interface Listener {
  server: Server;
  address: Address;
  admission?: Admission;
}

interface Gateway {
  reporter: Reporter;
  signer: Replicas;
  standIns: StandIns;
  channel: Channel;
  upstream: Upstream;
  calls: Listener;
  webhooks: (Listener & { handler: Webhooks }) | undefined;
  ops: Listener | undefined;
}

/** LINE's tokens are longer than this, and ours are shorter. */
const REAL_TOKEN_LENGTH = 100;

/** Opens no port and no connection. */
function buildGateway(options: GatewayOptions, stop: AbortSignal): Gateway {
  const reporter = new Reporter();
  const onEvent = createReporter((event) => reporter.event(event));
  const line = parseLineOptions({ lineUrl: options.lineUrl, fetch: createLineFetch(options.proxy) });
  const signer = new Replicas(options.signer.url, options.signer, line.timeoutMs, onEvent);
  const callServer = createCallServer(options.tls, ({ message, hint }) => reporter.log.warn({ hint }, message));
  const standIns = new StandIns(options.botEnv);
  const channel = new Channel(options, signer, line, onEvent);
  const upstream = new Upstream(line.origin, options.proxy);

  const admission = new Admission(callServer, new Calls(channel, standIns, upstream, reporter));
  const calls = { server: callServer, address: options.listen, admission };

  let webhooks: Gateway["webhooks"];
  if (options.webhooks) {
    const limiter = new ForgeryLimiter(channel);
    const gate = webhookGate(
      (body, signature) => limiter.verify(body, signature),
      (error) => onEvent({ type: "webhook_failed", channel: options.channel, error }),
    );
    const handler = new Webhooks(gate, options.webhooks.forward, standIns, channel.recording, reporter);
    const server = createWebhookServer();
    webhooks = { server, address: options.webhooks.listen, admission: new Admission(server, handler), handler };
  }

  let ops: Gateway["ops"];
  if (options.ops) {
    reporter.watchProcess();
    const whyNotReady = () => (stop.aborted ? "draining" : channel.whyNotReady());
    ops = { server: createOps(reporter.registry, whyNotReady), address: options.ops };
  }
  return { reporter, signer, standIns, channel, upstream, calls, webhooks, ops };
}

/** The bot's old `.env` is the likeliest file to be named by mistake. The signer can tell the real secret. */
async function refuseRealSecretOrWarn({ standIns, channel, reporter }: Gateway): Promise<void> {
  const hint = "Give --bot-env a file that does not exist yet, and the gateway makes stand-ins.";
  let isSuspect = standIns.token.length > REAL_TOKEN_LENGTH;
  let isRealSecret = false;
  if (CHANNEL_SECRET_SHAPE.test(standIns.secret)) {
    const probe = Buffer.from("{}");
    try {
      isRealSecret = await channel.verifyWebhook(probe, standIns.sign(probe));
    } catch {
      isSuspect = true;
    }
  }
  if (isRealSecret) throw new Failure("the --bot-env file holds the channel's real secret", hint);
  if (isSuspect) reporter.log.warn({ hint }, "a value in the --bot-env file has the shape of a real LINE credential");
}

/** Gives its URL. */
async function openListener({ server, address }: Listener, { log }: Reporter, scheme = "http"): Promise<string> {
  const bound = await listen(server, address);
  server.on("error", (error) => log.error({ cause: toFailure(error).message }, "accept failed"));
  return `${scheme}://${bound}`;
}

async function start(gateway: Gateway, options: GatewayOptions): Promise<void> {
  const { channel, reporter, calls, webhooks, ops } = gateway;
  await channel.status.poll();
  reporter.signerStatus(channel.status);
  await refuseRealSecretOrWarn(gateway);
  const urls = {
    url: await openListener(calls, reporter, options.tls ? "https" : "http"),
    webhooks: webhooks && (await openListener(webhooks, reporter)),
    ops: ops && (await openListener(ops, reporter)),
  };
  reporter.log.info({ ...urls, proxy: options.proxy?.origin }, "listening");
  announceReady();
}

function afterPoll({ channel, upstream, reporter }: Gateway, stop: AbortSignal): void {
  upstream.stopRefusedCalls();
  reporter.signerStatus(channel.status);
  channel.noteLastPoll();
  if (!stop.aborted) channel.prefetchToken();
}

/** Webhooks first, since the bot answers them with calls, often some seconds later. */
async function drainListeners({ calls, webhooks, ops }: Gateway): Promise<void> {
  if (webhooks) {
    await drain(webhooks.server, webhooks.admission);
    await sleep(Math.max(0, webhooks.handler.answeredAt + GATEWAY_LIMITS.lingerMs - performance.now()));
  }
  await Promise.all([drain(calls.server, calls.admission), ops && drain(ops.server)]);
}

export async function runGateway(options: GatewayOptions, stop: AbortSignal): Promise<void> {
  checkChannel(options.channel);
  checkTokenExp(options.tokenExp);
  const gateway = buildGateway(options, stop);
  const { channel, signer, upstream, reporter } = gateway;
  // Calls still pass while the gateway drains, so it polls the signer until the very end.
  const drained = new AbortController();
  try {
    await start(gateway, options);
    // The first token comes only after the start: a restart loop must not use up LINE's 30 tokens for a channel.
    afterPoll(gateway, stop);
    const polling = channel.status.keepPolling(drained.signal, () => afterPoll(gateway, stop));
    if (!stop.aborted) await Promise.race([once(stop, "abort"), polling]);
    reporter.log.info({ signal: stop.reason }, "draining");
  } finally {
    await drainListeners(gateway);
    await channel.recording.close();
    drained.abort();
    signer.close();
    await Promise.all([upstream.close(), channel.closeTokens()]);
    reporter.flush();
  }
}
