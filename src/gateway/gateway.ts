/** Builds a gateway for one client, starts it, and stops it. calls.ts and webhooks/ have the two paths. */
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
  type TokenKind,
  WEBHOOK_TIMEOUT_MS,
  WebhookVerifier,
} from "../client/internal.js";
import type { Address } from "../shared/address.js";
import { Failure, toFailure } from "../shared/failure.js";
import { CHANNEL_SECRET_SHAPE } from "../shared/protocol.js";
import { type Endpoint, listen } from "../shared/service/listen.js";
import { createOps } from "../shared/service/ops.js";
import { announceReady } from "../shared/service/systemd.js";
import { Calls } from "./calls.js";
import { Channels } from "./channels.js";
import { Admission } from "./inbound/admission.js";
import { Certificate, type TlsFiles } from "./inbound/certificate.js";
import { createCallServer, createWebhookServer, drain } from "./inbound/listeners.js";
import { StandIns } from "./inbound/stand-ins.js";
import { GATEWAY_LIMITS } from "./limits.js";
import { createLineFetch, type EgressProxy } from "./line/egress.js";
import { Upstream } from "./line/upstream.js";
import { Samples } from "./policy/samples.js";
import { Screening } from "./policy/screening.js";
import { Reporter } from "./reporter.js";
import { Channel } from "./signer/channel.js";
import { KNOWN_RULES, SignerPoller } from "./signer/poller.js";
import { Webhooks } from "./webhooks/webhooks.js";

export interface GatewayOptions {
  signer: { url: string[] } & CredentialOptions;
  /** `name` may be the channel's ID. */
  channels: { name: string; botEnv: string; forward: URL | undefined }[];
  kind: TokenKind;
  tokenExp: number | undefined;
  lineUrl: string | undefined;
  proxy: EgressProxy | undefined;
  listen: Endpoint;
  tls: TlsFiles | undefined;
  webhookListen: Address | undefined;
  samples: string | undefined;
  ops: Address | undefined;
}

interface Listener {
  server: Server;
  address: Endpoint;
  admission?: Admission;
}

interface Gateway {
  reporter: Reporter;
  signer: Replicas;
  poller: SignerPoller;
  channels: Channels;
  upstream: Upstream;
  samples: Samples | undefined;
  calls: Listener;
  webhooks: (Listener & { handler: Webhooks }) | undefined;
  ops: Listener | undefined;
}

/** LINE's tokens are longer than this, and ours are shorter. */
const REAL_TOKEN_LENGTH = 100;

/** Opens no port and no connection. */
function buildGateway(options: GatewayOptions, stop: AbortSignal): Gateway {
  const reporter = new Reporter(options.channels.map(({ name }) => name));
  const onEvent = createReporter((event) => reporter.event(event));
  const certificate = options.tls && new Certificate(options.tls, reporter);
  const ownCertificate = () => certificate?.leaf;
  const line = parseLineOptions({ lineUrl: options.lineUrl, fetch: createLineFetch(options.proxy, ownCertificate) });
  const signer = new Replicas(options.signer.url, options.signer, line.timeoutMs, onEvent);

  const poller = new SignerPoller(signer);
  const verifier = new WebhookVerifier(signer, WEBHOOK_TIMEOUT_MS, KNOWN_RULES);
  const services = { signer, verifier, line, kind: options.kind, tokenExp: options.tokenExp, onEvent };
  const channels = new Channels(
    options.channels.map(
      ({ name, botEnv, forward }) => new Channel(poller.watch(name), new StandIns(botEnv), forward, services),
    ),
  );

  const upstream = new Upstream(line.origin, options.proxy, ownCertificate);
  const warn = ({ message, hint }: Failure): void => reporter.log.warn({ hint }, message);
  const samples = options.samples === undefined ? undefined : new Samples(options.samples, warn);
  const callServer = createCallServer(certificate);
  const admission = new Admission(callServer, new Calls(channels, upstream, new Screening(samples), reporter));
  const calls = { server: callServer, address: options.listen, admission };

  let webhooks: Gateway["webhooks"];
  if (options.webhookListen) {
    const handler = new Webhooks(channels, reporter, onEvent);
    const server = createWebhookServer();
    webhooks = { server, address: options.webhookListen, admission: new Admission(server, handler), handler };
  }

  let ops: Gateway["ops"];
  if (options.ops) {
    reporter.watchProcess();
    const whyNotReady = (query: URLSearchParams) =>
      stop.aborted ? "draining" : channels.whyNotReady(query.get("channel"));
    ops = { server: createOps(reporter.registry, whyNotReady), address: options.ops };
  }
  return { reporter, signer, poller, channels, upstream, samples, calls, webhooks, ops };
}

function refuseRepeatedChannel({ statuses }: SignerPoller): void {
  const repeated = statuses.find(({ sameAs }) => sameAs !== undefined);
  if (!repeated) return;
  throw new Failure(`"${repeated.sameAs}" and "${repeated.channel}" are the same channel`, "Name each channel once.");
}

/** The bot's old `.env` is the likeliest file to be named by mistake. The signer can tell the real secret. */
async function refuseRealSecretOrWarn(channel: Channel, { log }: Reporter): Promise<void> {
  const { standIns, name } = channel;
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
  if (isRealSecret) throw new Failure(`${standIns.file} holds the channel's real secret`, hint);
  if (isSuspect)
    log.warn({ channel: name, hint }, "a value in the --bot-env file has the shape of a real LINE credential");
}

/** Gives its URL. */
async function openListener({ server, address }: Listener, { log }: Reporter, scheme = "http"): Promise<string> {
  const bound = await listen(server, address);
  server.on("error", (error) => log.error({ cause: toFailure(error).message }, "accept failed"));
  return `${scheme}://${bound}`;
}

async function start(gateway: Gateway, options: GatewayOptions): Promise<void> {
  const { poller, channels, reporter, samples, calls, webhooks, ops } = gateway;
  await samples?.check();
  await poller.poll();
  refuseRepeatedChannel(poller);
  reporter.signerStatus(poller, channels);
  await Promise.all(channels.all.map((channel) => refuseRealSecretOrWarn(channel, reporter)));
  const urls = {
    url: await openListener(calls, reporter, options.tls ? "https" : "http"),
    webhooks: webhooks && (await openListener(webhooks, reporter)),
    ops: ops && (await openListener(ops, reporter)),
  };
  reporter.log.info({ ...urls, proxy: options.proxy?.origin }, "listening");
  announceReady();
}

function afterPoll({ poller, channels, upstream, reporter }: Gateway, stop: AbortSignal): void {
  upstream.stopRefusedCalls();
  reporter.signerStatus(poller, channels);
  for (const channel of channels.all) {
    channel.noteLastPoll();
    if (!stop.aborted) channel.prefetchToken();
  }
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
  for (const { name } of options.channels) checkChannel(name);
  checkTokenExp(options.tokenExp);
  const gateway = buildGateway(options, stop);
  const { poller, channels, signer, upstream, samples, reporter } = gateway;
  // Calls still pass while the gateway drains, so it polls the signer until the very end.
  const drained = new AbortController();
  try {
    await start(gateway, options);
    // The first token comes only after the start: a restart loop must not use up LINE's 30 tokens for a channel.
    afterPoll(gateway, stop);
    const polling = poller.keepPolling(drained.signal, () => afterPoll(gateway, stop));
    if (!stop.aborted) await Promise.race([once(stop, "abort"), polling]);
    reporter.log.info({ signal: stop.reason }, "draining");
  } finally {
    await drainListeners(gateway);
    await Promise.all([samples?.flush(), ...channels.all.map(({ recording }) => recording.close())]);
    drained.abort();
    signer.close();
    await Promise.all([upstream.close(), ...channels.all.map((channel) => channel.closeTokens())]);
    reporter.flush();
  }
}
