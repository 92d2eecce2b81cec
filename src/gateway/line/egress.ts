/** The one way out to LINE, directly or through a proxy, for tokens and calls alike. Each step has its own deadline. */
import type { Socket } from "node:net";
import { createSecureContext } from "node:tls";
import { Agent, buildConnector, Client, type Dispatcher, fetch } from "undici";
import { type Line, systemCode } from "../../client/internal.js";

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

function createConnector(timeout: number): (options: buildConnector.Options) => Promise<Socket> {
  // Stated, so that NODE_TLS_REJECT_UNAUTHORIZED cannot turn it off.
  const connect = buildConnector({ timeout, rejectUnauthorized: true, secureContext });
  return (options) =>
    new Promise((resolve, reject) => connect(options, (error, socket) => (error ? reject(error) : resolve(socket))));
}

const openTcp = createConnector(EGRESS_LIMITS.connectMs);
const openTls = createConnector(EGRESS_LIMITS.handshakeMs);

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
export async function connectTo(origin: URL, proxy: EgressProxy | undefined): Promise<Socket> {
  const { protocol, host } = origin;
  const port = origin.port || (protocol === "https:" ? "443" : "80");
  const address = { host, hostname: origin.hostname.replace(/^\[|\]$/g, ""), port };
  const socket = proxy
    ? await openTunnel(proxy, `${origin.hostname}:${port}`)
    : await runStep("CONNECT", openTcp({ ...address, protocol: "http:" }));
  if (protocol !== "https:") return socket;
  return runStep("HANDSHAKE", openTls({ ...address, protocol, httpSocket: socket }));
}

/** A pool of up to so many connections to each of LINE's hosts. */
export function createDispatcher(proxy: EgressProxy | undefined, connections: number): Dispatcher {
  return new Agent({
    connections,
    headersTimeout: EGRESS_LIMITS.headersMs,
    bodyTimeout: EGRESS_LIMITS.silenceMs,
    keepAliveTimeout: EGRESS_LIMITS.idleMs,
    keepAliveMaxTimeout: EGRESS_LIMITS.idleMs,
    connect({ protocol, host }, done) {
      connectTo(new URL(`${protocol}//${host}`), proxy).then(
        (socket) => done(null, socket),
        (error) => done(error, null),
      );
    },
  });
}

/** For the library's requests. They have a pool of their own, so that no token waits behind the bot's calls. */
export function createLineFetch(proxy: EgressProxy | undefined): Line["fetch"] {
  const dispatcher = createDispatcher(proxy, 8);
  // undici's types and those of Node's own copy of it differ in details.
  return (url, init) => fetch(url, { ...(init as object), dispatcher }) as unknown as Promise<Response>;
}
