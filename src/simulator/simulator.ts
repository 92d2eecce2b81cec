import { once } from "node:events";
import * as http from "node:http";
import * as https from "node:https";
import { type AddressInfo, isIPv6 } from "node:net";
import { controlEndpoints } from "./control.js";
import { creationEndpoints } from "./creations.js";
import { SetupError } from "./errors.js";
import { createListener, isLoopback } from "./http.js";
import { Logins, loginEndpoints } from "./login.js";
import { messagingEndpoints } from "./messaging.js";
import { oauthEndpoints } from "./oauth.js";
import { type ConsoleKind, Platform, type SentMessage } from "./platform.js";
import { sendingEndpoints } from "./sending.js";
import { settingsEndpoints } from "./settings.js";
import { sendWebhook } from "./webhook.js";

export interface SimulatorOptions {
  /** Defaults to 127.0.0.1. An address off loopback needs `tls`. */
  host?: string | undefined;
  /** Defaults to a free port. */
  port?: number | undefined;
  /** PEM text. */
  tls?: { cert: string | Buffer; key: string | Buffer } | undefined;
}

export interface Simulator {
  /** What to use in place of https://api.line.me. */
  readonly url: string;
  /** The latest messages that were sent, oldest first. */
  readonly messages: readonly SentMessage[];
  /** The secret is random unless given. */
  addChannel(channel: { id: string; secret?: string | undefined }): { id: string; secret: string };
  /** Registers a public JWK under the rules of LINE's console, and gives its kid. */
  registerKey(channelId: string, publicJwk: object, kid?: string): string;
  /** Tokens that the key issued stay valid. */
  deleteKey(channelId: string, kid: string): void;
  /** Replaces the channel's long-lived token, as the console does. */
  issueLongLivedToken(channelId: string): string;
  /** Plays a user who logs in with LINE Login, and gives the authorization code. */
  logIn(channelId: string, userId: string): string;
  /** Stores an image or a file as if a user had sent it, and gives the message ID to download it by. */
  addContent(channelId: string, type: string, bytes: Uint8Array): string;
  /** Plays a send from LINE Official Account Manager. It needs no token, and shows only in the daily counts. */
  sendFromConsole(channelId: string, kind: ConsoleKind, recipients?: number): void;
  /** Moves the simulator's clock alone; backwards for a negative number. */
  advanceClock(seconds: number): void;
  /** Posts the events, signed with the channel's secret, to a bot on loopback. Gives the bot's HTTP status. */
  sendWebhook(channelId: string, url: string, events: readonly object[]): Promise<number>;
  close(): Promise<void>;
}

function createServer(tls: SimulatorOptions["tls"]): http.Server {
  if (!tls) return http.createServer();
  try {
    if (tls.cert.length > 0 && tls.key.length > 0) return https.createServer({ cert: tls.cert, key: tls.key });
  } catch {
    // One message serves every fault in the pair.
  }
  throw new SetupError("TLS needs a PEM certificate and the unencrypted PEM key that matches it.");
}

export async function startSimulator({ host = "127.0.0.1", port = 0, tls }: SimulatorOptions = {}): Promise<Simulator> {
  if (!tls && !isLoopback(host)) {
    throw new SetupError("Off loopback the simulator needs a TLS certificate and key: clients accept no plain HTTP.");
  }
  const platform = new Platform();
  const logins = new Logins(platform);
  const forChannels = oauthEndpoints(platform);
  const endpoints = {
    ...forChannels,
    ...loginEndpoints(platform, logins, forChannels),
    ...messagingEndpoints(platform),
    ...sendingEndpoints(platform),
    // Before the next, whose `{id}` would take the `all` of the default rich menu.
    ...settingsEndpoints(platform),
    ...creationEndpoints(platform),
    ...controlEndpoints(platform, logins),
  };
  const listener = createListener(endpoints, () => platform.now());
  const server = createServer(tls).on("request", listener);
  await once(server.listen(port, host), "listening");
  const hostInUrl = isIPv6(host) ? `[${host}]` : host;

  return {
    url: `${tls ? "https" : "http"}://${hostInUrl}:${(server.address() as AddressInfo).port}`,
    messages: platform.messages,
    addChannel: ({ id, secret }) => platform.addChannel(id, secret),
    registerKey: (channelId, publicJwk, kid) => platform.registerKey(channelId, publicJwk, kid),
    deleteKey: (channelId, kid) => platform.deleteKey(channelId, kid),
    issueLongLivedToken: (channelId) => platform.issueLongLivedToken(channelId),
    logIn: (channelId, userId) => logins.logIn(channelId, userId),
    addContent: (channelId, type, bytes) => platform.addContent(channelId, type, bytes),
    sendFromConsole: (channelId, kind, recipients) => platform.sendFromConsole(channelId, kind, recipients),
    advanceClock: (seconds) => platform.advanceClock(seconds),
    sendWebhook: async (channelId, url, events) => sendWebhook(platform.channel(channelId), url, events),
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve());
        server.closeAllConnections();
      }),
  };
}
