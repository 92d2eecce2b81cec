/** The one way out to LINE, directly or through a proxy, for tokens and calls alike. Each step has its own deadline. */
import type { X509Certificate } from "node:crypto";
import type { Socket } from "node:net";
import { createSecureContext, type PeerCertificate, type TLSSocket } from "node:tls";
import { Agent, buildConnector, Client, type Dispatcher, fetch } from "undici";
import { type Line, SignerError, systemCode } from "../../client/internal.js";
import { LINE_HOSTS, STAND_IN_CA_TITLE } from "../../shared/stand-in.js";

export const EGRESS_LIMITS = {
  /** To LINE or to the proxy, with the name's lookup. */
  connectMs: 5000,
  /** For the proxy to open its tunnel. */
  tunnelMs: 5000,
  handshakeMs: 5000,
  /** From the end of a call to LINE's headers. */
  headersMs: 30_000,
  /** Between two pieces of LINE's body. */
  silenceMs: 60_000,
  /** A call on a connection that LINE has closed may not be repeatable, so idle ones are closed here first. */
  idleMs: 15_000,
} as const;

export interface EgressProxy {
  /** With no user name or password, so it can be shown. */
  origin: string;
  authorization: string | undefined;
}

/** No connection came about, so nothing was sent. Its `code` names the step, and holds no text of another party's. */
export class NotConnected extends Error {
  readonly code: string;

  constructor(code: string) {
    super(code);
    this.code = code;
  }
}

/** For a gateway that finds itself or another stand-in where LINE should be. */
export const HOSTS_ENTRY = {
  code: "SEES_HOSTS_ENTRY",
  problem: "The gateway sees the bot's hosts entry, so it reaches a stand-in and not LINE",
  hint: "Give that entry to the bot alone, as in docs/stand-in.md.",
} as const;

/** Gives the certificate with which this gateway answers, if it has TLS. */
export type OwnCertificate = () => X509Certificate | undefined;

export const isTimeout = (code: string): boolean => /TIMEOUT$|TIMED_?OUT$/.test(code);

/** Gives what one step of connecting gives, and names the step if it fails. */
async function runStep<T>(step: "CONNECT" | "PROXY" | "HANDSHAKE", work: Promise<T>): Promise<T> {
  try {
    return await work;
  } catch (error) {
    const code = systemCode(error);
    throw new NotConnected(`${step}_${isTimeout(code) ? "TIMED_OUT" : code.slice(0, 60)}`);
  }
}

/** Node would make one for each connection. */
const secureContext = createSecureContext();

const tcpConnector = buildConnector({ timeout: EGRESS_LIMITS.connectMs });
const tlsConnector = buildConnector({
  timeout: EGRESS_LIMITS.handshakeMs,
  // Stated, so that NODE_TLS_REJECT_UNAUTHORIZED cannot turn it off.
  rejectUnauthorized: true,
  secureContext,
  // A resumed session shows no certificate.
  maxCachedSessions: 0,
});

function openTcp(options: buildConnector.Options): Promise<Socket> {
  return new Promise((resolve, reject) =>
    tcpConnector(options, (error, socket) => (error ? reject(error) : resolve(socket))),
  );
}

function isStandIn({ issuer, fingerprint256 }: PeerCertificate, own: X509Certificate | undefined): boolean {
  if (String(issuer?.CN).startsWith(STAND_IN_CA_TITLE)) return true;
  // A relay at --line-url may share a wildcard certificate with the gateway, but that does not name LINE.
  return LINE_HOSTS.some((host) => own?.checkHost(host)) && own?.fingerprint256 === fingerprint256;
}

/** A stand-in is refused even if this process trusts its CA. */
async function openTls(options: buildConnector.Options, own: OwnCertificate | undefined): Promise<Socket> {
  let hasMetStandIn = false;
  const handshake = new Promise<Socket>((resolve, reject) => {
    const done: buildConnector.Callback = (error, ready) => (error ? reject(error) : resolve(ready));
    // undici gives the socket at once, although its types do not say so.
    const socket = tlsConnector(options, done) as unknown as TLSSocket;
    // Before Node's own check, after which an untrusted certificate is gone.
    socket.prependOnceListener("secure", () => {
      hasMetStandIn = isStandIn(socket.getPeerCertificate(), own?.());
    });
  });
  await Promise.allSettled([handshake]);
  if (!hasMetStandIn) return runStep("HANDSHAKE", handshake);
  options.httpSocket?.destroy();
  throw new NotConnected(HOSTS_ENTRY.code);
}

const toProxy = buildConnector({ timeout: EGRESS_LIMITS.connectMs, rejectUnauthorized: true });

async function openTunnel({ origin, authorization }: EgressProxy, target: string): Promise<Socket> {
  // Left alone, undici would take the name for the proxy's certificate from the Host header, which is LINE's.
  const connect: buildConnector.connector = (options, done) => toProxy({ ...options, servername: undefined }, done);
  const client = new Client(origin, { connect, headersTimeout: EGRESS_LIMITS.tunnelMs });
  const headers = { host: target, "proxy-authorization": authorization };
  const answer = client.connect({ path: target, headers }).finally(() => client.destroy());
  const { statusCode, socket } = await runStep("PROXY", answer);
  if (statusCode === 200) return socket as Socket;
  socket.on("error", () => {}).destroy();
  throw new NotConnected(`PROXY_ANSWERED_${statusCode}`);
}

/** A connection that is ready for HTTP. TLS ends at LINE, so a proxy sees no token. */
export async function connectTo(origin: URL, proxy: EgressProxy | undefined, own?: OwnCertificate): Promise<Socket> {
  const { protocol, host } = origin;
  const port = origin.port || (protocol === "https:" ? "443" : "80");
  const address = { host, hostname: origin.hostname.replace(/^\[|\]$/g, ""), port };
  const socket = proxy
    ? await openTunnel(proxy, `${origin.hostname}:${port}`)
    : await runStep("CONNECT", openTcp({ ...address, protocol: "http:" }));
  if (protocol !== "https:") return socket;
  return openTls({ ...address, protocol, httpSocket: socket }, own);
}

/** A pool of up to so many connections to each of LINE's hosts. */
export function createDispatcher(
  proxy: EgressProxy | undefined,
  connections: number,
  own?: OwnCertificate,
): Dispatcher {
  return new Agent({
    connections,
    headersTimeout: EGRESS_LIMITS.headersMs,
    bodyTimeout: EGRESS_LIMITS.silenceMs,
    keepAliveTimeout: EGRESS_LIMITS.idleMs,
    keepAliveMaxTimeout: EGRESS_LIMITS.idleMs,
    connect({ protocol, host }, done) {
      connectTo(new URL(`${protocol}//${host}`), proxy, own).then(
        (socket) => done(null, socket),
        (error) => done(error, null),
      );
    },
  });
}

function throwFetchFailure(error: unknown): never {
  if (systemCode(error) !== HOSTS_ENTRY.code) throw error;
  throw new SignerError("line_unreachable", HOSTS_ENTRY.problem, HOSTS_ENTRY.hint, { hop: "line" });
}

/** For the library's requests. They have a pool of their own, so that no token waits behind the bot's calls. */
export function createLineFetch(proxy: EgressProxy | undefined, own?: OwnCertificate): Line["fetch"] {
  const dispatcher = createDispatcher(proxy, 8, own);
  // undici's types and those of Node's own copy of it differ in details.
  return (url, init) =>
    fetch(url, { ...(init as object), dispatcher }).catch(throwFetchFailure) as unknown as Promise<Response>;
}
