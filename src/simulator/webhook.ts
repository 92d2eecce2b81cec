import { createHmac } from "node:crypto";
import { SetupError } from "./errors.js";
import { isLoopback } from "./http.js";
import { botUserId } from "./messaging.js";
import type { Channel } from "./platform.js";

/** Longer than LINE's 2 seconds, so that a busy test machine fails no test. */
const PATIENCE_MS = 10_000;

/**
 * Posts signed events to a bot and gives its status. The control API has no authentication, so only loopback
 * targets are taken and no redirect is followed: the simulator must not be a relay into its network.
 */
export async function sendWebhook(channel: Channel, url: unknown, events: unknown): Promise<number> {
  const target = URL.canParse(String(url)) ? new URL(String(url)) : undefined;
  if (!target || !/^https?:$/.test(target.protocol) || !isLoopback(target.hostname)) {
    throw new SetupError("A webhook's URL must be on loopback, such as http://127.0.0.1:3000/webhook.");
  }
  if (!Array.isArray(events)) throw new SetupError("A webhook's events must be a list.");
  const body = JSON.stringify({ destination: botUserId(channel.id), events });
  const headers = {
    "content-type": "application/json; charset=utf-8",
    "x-line-signature": createHmac("sha256", channel.secret).update(body).digest("base64"),
  };
  try {
    const signal = AbortSignal.timeout(PATIENCE_MS);
    const response = await fetch(target, { method: "POST", headers, body, redirect: "manual", signal });
    await response.body?.cancel();
    return response.status;
  } catch {
    throw new SetupError(`The bot at ${target.origin} did not answer. Check that it is listening there.`);
  }
}
