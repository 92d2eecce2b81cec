/** `doctor --stand-in`: whether a bot with this environment reaches a gateway when it calls LINE's names. */
import { lookup } from "node:dns/promises";
import { once } from "node:events";
import { type IncomingMessage, request } from "node:http";
import { connect, type TLSSocket } from "node:tls";
import { formatDuration } from "../shared/duration.js";
import { errorCode, Failure, orUndefined } from "../shared/failure.js";
import { readBytes, readStream } from "../shared/files/read.js";
import { LINE_HOSTS, STAND_IN_CA_TITLE } from "../shared/stand-in.js";
import type { Checkup } from "./checkup.js";

/** One of LINE's names, and one address that it has on this host. */
interface Destination {
  host: string;
  address: string;
}

const TRUST_VARIABLES = ["NODE_EXTRA_CA_CERTS", "SSL_CERT_FILE", "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"];
/** Ruby and undici use the one for HTTP also for HTTPS. */
const PROXY_VARIABLES = ["HTTPS_PROXY", "https_proxy", "HTTP_PROXY", "http_proxy", "ALL_PROXY", "all_proxy"];
const TOKEN_VARIABLE = "LINE_CHANNEL_ACCESS_TOKEN";
const TIMEOUT_MS = 10_000;
const EXPIRY_WARNING_MS = 30 * 86_400_000;

const HOSTS_HINT = `Put "GATEWAY_ADDRESS ${LINE_HOSTS.join(" ")}" in the bot's hosts file, and no other line for them.`;
const RENEWAL_HINT = "Make a new one with `line-signer stand-in-cert`, as docs/stand-in.md says under Renewal.";

const TRUST_HINTS: Record<string, string> = {
  CERT_HAS_EXPIRED: `Check this host's clock. If it is right, the certificate has ended. ${RENEWAL_HINT}`,
  CERT_NOT_YET_VALID: "Check this host's clock, and that of the host which made the certificate.",
};

/**
 * Gives a connection to a server with a stand-in certificate, which LINE itself and a TLS-inspecting proxy do not have.
 * Without `ca` that is only the server's claim, and nothing may be sent.
 */
async function connectToStandIn({ host, address }: Destination, ca?: Buffer): Promise<TLSSocket> {
  const socket = connect({ host: address, port: 443, servername: host, ca, rejectUnauthorized: ca !== undefined });
  socket.setTimeout(TIMEOUT_MS, () => socket.destroy(Object.assign(new Error(), { code: "ETIMEDOUT" })));
  await once(socket, "secureConnect");
  const issuer = String(socket.getPeerCertificate().issuer?.CN ?? "");
  if (issuer.startsWith(STAND_IN_CA_TITLE)) return socket;
  socket.destroy();
  throw new Failure(
    `${host} leads to ${address}, whose certificate is from "${issuer}" and is not a stand-in`,
    `${HOSTS_HINT} If that is the gateway's address, give it stand-in.crt as --tls-cert.`,
  );
}

/** A program may use any address of a name, so each one must be a gateway's. */
async function checkName(checkup: Checkup, host: string): Promise<Destination[]> {
  const addresses = await lookup(host, { all: true }).catch((error) => {
    throw new Failure(`${host} has no address on this host (${errorCode(error)})`, HOSTS_HINT);
  });
  const destinations = addresses.map(({ address }) => ({ host, address }));
  for (const destination of destinations) {
    const socket = await connectToStandIn(destination).catch((error) => {
      if (error instanceof Failure) throw error;
      throw new Failure(
        `${host} leads to ${destination.address}, where nothing answers TLS on port 443 (${errorCode(error)})`,
        `If that is the gateway's address, start it with --tls-cert, and let port 443 lead to it. If not: ${HOSTS_HINT}`,
      );
    });
    const left = Date.parse(socket.getPeerCertificate().valid_to) - Date.now();
    socket.destroy();
    const end = left > 0 ? `ends in ${formatDuration(left / 1000, 2)}` : "has ended";
    const hint = left < EXPIRY_WARNING_MS ? RENEWAL_HINT : undefined;
    checkup.note("name", `${host} leads to ${destination.address}, whose stand-in certificate ${end}`, hint);
  }
  return destinations;
}

function listsLineHosts(list: string): boolean {
  const entries = list.split(",").map((entry) => entry.trim());
  return LINE_HOSTS.every((host) => entries.includes(host));
}

/** A proxy looks the name up by itself, so it would take the bot's calls past the gateway. */
function checkProxy(env: NodeJS.ProcessEnv): void {
  const variable = PROXY_VARIABLES.find((name) => env[name]);
  // Programs differ in which spelling they read first.
  const exemptions = [env.no_proxy || env.NO_PROXY || "", env.NO_PROXY || env.no_proxy || ""];
  if (!variable || exemptions.every(listsLineHosts)) return;
  throw new Failure(
    `${variable} is set and NO_PROXY does not list LINE's two names, so the bot may ignore its hosts file`,
    `Add ${LINE_HOSTS.join(",")} to the bot's NO_PROXY and no_proxy.`,
  );
}

async function checkTrustFile(variable: string, file: string, destinations: Destination[]): Promise<Buffer> {
  const ca = readBytes(file);
  for (const destination of destinations) {
    const socket = await connectToStandIn(destination, ca).catch((error) => {
      if (error instanceof Failure) throw error;
      const code = errorCode(error) ?? "";
      throw new Failure(
        `with ${variable}=${file}, the certificate at ${destination.address} is refused (${code})`,
        TRUST_HINTS[code] ??
          `Name the ca-bundle.crt that was made with the gateway's stand-in.crt. Or unset ${variable}, if the bot does not read it.`,
      );
    });
    socket.destroy();
  }
  return ca;
}

/** Each setting must do, since any of them may be the one that the bot reads. Gives the content of one. */
async function checkTrust(checkup: Checkup, env: NodeJS.ProcessEnv, destinations: Destination[]): Promise<Buffer> {
  let ca: Buffer | undefined;
  for (const variable of TRUST_VARIABLES) {
    const file = env[variable];
    if (!file) continue;
    ca = await checkTrustFile(variable, file, destinations);
    checkup.note("trust", `A program that reads ${variable} accepts that certificate`);
  }
  if (ca) return ca;
  throw new Failure(
    `none of ${TRUST_VARIABLES.join(", ")} is set`,
    "Run this with the bot's environment. If the bot's trust is set elsewhere, as in Java, name that CA in SSL_CERT_FILE.",
  );
}

/** The gateway answers this call by itself. */
async function askToVerify(destination: Destination, ca: Buffer, token: string): Promise<[number, string]> {
  const socket = await connectToStandIn(destination, ca);
  try {
    const headers = { host: destination.host, "content-type": "application/x-www-form-urlencoded" };
    const call = request({ createConnection: () => socket, method: "POST", path: "/v2/oauth/verify", headers });
    call.end(new URLSearchParams({ access_token: token }).toString());
    const [reply] = (await once(call, "response")) as [IncomingMessage];
    return [reply.statusCode ?? 0, (await readStream(reply, "the gateway's answer")).toString()];
  } finally {
    socket.destroy();
  }
}

async function checkToken(checkup: Checkup, destination: Destination, ca: Buffer, token?: string): Promise<void> {
  const tokenHint = `Set ${TOKEN_VARIABLE} to the value in the gateway's --bot-env file, as the bot must have it.`;
  if (!token) throw new Failure(`${TOKEN_VARIABLE} is not set`, tokenHint);
  const gateway = `the gateway at ${destination.address}`;
  const [status, body] = await askToVerify(destination, ca, token).catch((error) => {
    if (error instanceof Failure) throw error;
    throw new Failure(`${gateway} did not answer (${errorCode(error)})`, "See the gateway's log.");
  });
  const { client_id: channelId, message = "" } = orUndefined(() => JSON.parse(body)) ?? {};
  if (status === 400 || status === 401) {
    throw new Failure(`${gateway} does not know this token`, `${tokenHint} If it is that, upgrade the gateway.`);
  }
  if (status !== 200 || typeof channelId !== "string") {
    throw new Failure(`${gateway} answered ${status} ${message}`.trim(), "See the gateway's log.");
  }
  checkup.note(
    "token",
    `The gateway knows this token for ${destination.host}, as the stand-in of channel ${channelId}`,
  );
}

export async function checkStandIn(checkup: Checkup, env: NodeJS.ProcessEnv): Promise<void> {
  await checkup.step("proxy", () => checkProxy(env));
  const destinations: Destination[] = [];
  for (const host of LINE_HOSTS) destinations.push(...(await checkup.step("name", () => checkName(checkup, host))));
  const ca = await checkup.step("trust", () => checkTrust(checkup, env, destinations));
  for (const destination of destinations) {
    await checkup.step("token", () => checkToken(checkup, destination, ca, env[TOKEN_VARIABLE]));
  }
}
