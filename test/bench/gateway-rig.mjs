/** A gateway for bot-0 of a site, its honest traffic, and a bot that misbehaves. */
import { createHmac, randomBytes, randomUUID } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import * as http from "node:http";
import * as https from "node:https";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { parseEnv } from "node:util";
import { Worker } from "node:worker_threads";
import { activateKey, addChannel } from "../../dist/operator/channel/channels.js";
import { storeSecret } from "../../dist/operator/channel/secret.js";
import { httpPost } from "./drive.mjs";
import * as rig from "./rig.mjs";

export const PEER = fileURLToPath(new URL("./gateway-peer.mjs", import.meta.url));
export const SECRET = randomBytes(16).toString("hex");
const REPLY = JSON.stringify({ replyToken: "r".repeat(32), messages: [{ type: "text", text: "x".repeat(200) }] });
const LARGE = JSON.stringify({ messages: Array(10_000).fill({ type: "text", text: "x".repeat(170) }) });

/** The gateway's targets for its peak memory. */
export const MAX_MEGABYTES = { honest: 200, abused: 250 };

export const peakMegabytes = ({ child }) => Math.round(rig.megabytes(child.pid, "VmHWM"));

export const addSecret = (site) => storeSecret(site, "shop", Buffer.from(SECRET), "secret");

/** Grants bot-0 further channels, and gives a site whose gateways serve them all. */
export async function withChannels(site, count) {
  const channels = ["shop", ...Array.from({ length: count - 1 }, (_, n) => `shop-${n}`)];
  for (const [n, name] of channels.slice(1).entries()) {
    await addChannel(site, name, String(2_000_000_000 + n), {});
    await activateKey(site, name, randomUUID());
    await storeSecret(site, name, Buffer.from(SECRET), "secret");
  }
  site.edit(({ clients }) => Object.assign(clients["bot-0"], { channels }));
  return { ...site, channels };
}

/** `line` stands in for the bot too. If the site has `tls`, from `makeCertificate`, the calls come over TLS. */
export async function startGateway({ dir, channels = ["shop"], tls }, signer, line, ...flags) {
  const file = (name) => join(dir, "bot-0", name);
  const forEach = (flag, value) =>
    channels.map((name) => `${flag}=${channels.length > 1 ? `${name}=` : ""}${value(name)}`);
  const gateway = await rig.startAsUnit(
    "line-signer-gateway@",
    ...["gateway", ...channels, "--listen=0", "--ops=0", "--line-url", line.url, "--webhook-listen=0"],
    ...["--url", `https://127.0.0.1:${signer.port}`, "--ca", file("ca.crt")],
    ...["--cert", file("client.crt"), "--key", file("client.key")],
    ...forEach("--bot-env", (name) => file(`${name}.env`)),
    ...forEach("--forward", () => `${line.url}/callback`),
    ...(tls ? ["--tls-cert", tls.cert, "--tls-key", tls.key] : []),
    ...flags,
  );
  const authorizations = channels.map(
    (name) => `Bearer ${parseEnv(readFileSync(file(`${name}.env`), "utf8")).LINE_CHANNEL_ACCESS_TOKEN}`,
  );
  const post = (kind, body, authorization = authorizations[0]) =>
    httpPost(`/v2/bot/message/${kind}`, "application/json", body, `authorization: ${authorization}\r\n`);
  const replies = authorizations.map((authorization) => post("reply", REPLY, authorization));
  const headers = { "x-line-signature": createHmac("sha256", SECRET).update("{}").digest("base64") };
  /** Gives the status, or 0. */
  const webhook = () =>
    fetch(`${gateway.webhooks}/shop`, { method: "POST", headers, body: "{}" }).then(
      ({ status }) => status,
      () => 0,
    );
  const ca = tls && readFileSync(tls.ca, "utf8");
  return { ...gateway, ca, authorization: authorizations[0], reply: replies[0], replies, post, webhook };
}

/** For `drive`: the gateway's replies, on each of its channels in turn, to it or to a server that stands in its place. */
export function replyLoad({ replies, ca }, port, connections) {
  const request = (sent) => replies[sent % replies.length];
  return { port, bots: ca && [{ ca }], request, expected: "sentMessages", connections };
}

/** One call, on a connection of its own. Gives the response. */
export async function callGateway({ url, ca, authorization }, method, path, body) {
  const request = (ca ? https : http).request(url + path, { method, ca, agent: false, headers: { authorization } });
  const [response] = await once(request.end(body), "response");
  return response;
}

/** Reads a video of 200 MB, with a pause after each piece. Gives its size in bytes. */
export async function downloadVideo(gateway, pauseMs) {
  const video = await callGateway(gateway, "GET", "/v2/bot/message/1/content");
  let received = 0;
  for await (const piece of video) {
    received += piece.length;
    await sleep(pauseMs);
  }
  return received;
}

/** Each is so many connections that write the same bytes every so many milliseconds, and connect again when cut off. */
export function abuses({ reply, authorization }) {
  const head = (line, more = "") => `${line} HTTP/1.1\r\nhost: x\r\nauthorization: ${authorization}\r\n${more}\r\n`;
  const upload = (more, body) => head("POST /v2/bot/message/reply", more) + body;
  return {
    "24 connections pipeline 400 calls a second each": {
      connections: 24,
      bytes: String(reply).repeat(20),
      everyMs: 50,
    },
    "1,000 connections pipeline 32 calls at once": { connections: 1000, bytes: String(reply).repeat(32), everyMs: 200 },
    "1,000 connections pipeline 2,000 refused calls": {
      connections: 1000,
      bytes: "GET /a HTTP/1.1\r\nhost: x\r\n\r\n".repeat(2000),
      everyMs: 1000,
    },
    "200 videos that are never read": {
      connections: 200,
      bytes: head("GET /v2/bot/message/1/content"),
      everyMs: 2000,
      isDeaf: true,
    },
    "32 connections pipeline pictures that are never read": {
      connections: 32,
      bytes: head("GET /v2/bot/message/1/content/preview").repeat(30),
      everyMs: 600,
      isDeaf: true,
    },
    "200 bodies of 2 MB that never end": {
      connections: 200,
      bytes: upload("content-length: 2000001\r\n", " ".repeat(2e6)),
      everyMs: 60_000,
    },
    "1,000 connections send whole bodies of 2 MB": {
      connections: 1000,
      bytes: upload(`content-length: ${LARGE.length}\r\n`, LARGE),
      everyMs: 1000,
    },
    "4 connections send whole bodies of 2 MB": {
      connections: 4,
      bytes: upload(`content-length: ${LARGE.length}\r\n`, LARGE),
      everyMs: 50,
    },
    "1,000 token calls whose bodies never end": {
      connections: 1000,
      bytes: head("POST /v2/oauth/accessToken", "content-length: 8000\r\n") + " ".repeat(7999),
      everyMs: 60_000,
    },
    "24 bodies in pieces of one byte": {
      connections: 24,
      bytes: upload("transfer-encoding: chunked\r\n", `${"1\r\n \r\n".repeat(100_000)}0\r\n\r\n`),
      everyMs: 100,
    },
  };
}

export async function misbehave({ port, ca }, abuse, isDone) {
  const worker = new Worker(new URL("./gateway-abuser.mjs", import.meta.url), { workerData: { port, ca, ...abuse } });
  while (!isDone()) await sleep(100);
  await worker.terminate();
}
