/** Each client's budget of requests. */

import rateLimit, { type FastifyRateLimitStore, type FastifyRateLimitStoreCtor } from "@fastify/rate-limit";
import type { FastifyRequest } from "fastify";
import { WindowCounter } from "../../../shared/windows.js";
import type { RateLimit } from "../../core/policy.js";
import { Refusal } from "../../core/refusal.js";
import type { App } from "../identification.js";
import { LIMITS } from "./fixed.js";
import type { Count, SharedStore } from "./redis.js";

/** A gateway's questions and records are many, and their limits guard only this replica. So Redis does not count them. */
const LOCAL_KEY = /^(watch|call-records):/;

/** Each client has a budget for each route, so that webhooks from the internet cannot use up its assertions. */
function limitOf({ client, routeName, isWatch }: FastifyRequest): RateLimit {
  if (isWatch) return LIMITS.watch;
  if (routeName === "call-records") return LIMITS.records;
  return routeName === "webhook-verifications" ? client.webhookRateLimit : client.rateLimit;
}

function keyOf(request: FastifyRequest): string {
  return `${request.isWatch ? "watch" : request.routeName}:${request.client.name}:${limitOf(request).seconds}`;
}

/** Every request is counted here first, so neither the loss of Redis nor its return gives a client a fresh budget. */
function storeWith(shared: SharedStore | undefined): FastifyRateLimitStoreCtor {
  return class Store implements FastifyRateLimitStore {
    readonly #windows = new WindowCounter();

    incr(key: string, done: (error: null, count: Count) => void, windowMs = 0, max = 0): void {
      const local = this.#count(key, windowMs);
      if (!shared || local.current > max || LOCAL_KEY.test(key)) done(null, local);
      else void shared.count(key, windowMs).then((count) => done(null, count ?? local));
    }

    child(): FastifyRateLimitStore {
      return this;
    }

    #count(key: string, windowMs: number): Count {
      const now = performance.now();
      const window = this.#windows.current(key, windowMs, now);
      window.count++;
      return { current: window.count, ttl: window.startedAt + windowMs - now };
    }
  };
}

/** One hook for the whole app, so that a request for an unknown route counts too. */
export async function addRateLimit(app: App, shared: SharedStore | undefined): Promise<void> {
  await app.register(rateLimit, {
    global: false,
    store: storeWith(shared),
    keyGenerator: keyOf,
    max: (request) => limitOf(request).max,
    timeWindow: (request) => limitOf(request).seconds * 1000,
  });
  const countRequest = app.createRateLimit();
  app.addHook("onRequest", async (request, reply) => {
    const count = await countRequest(request);
    if (count.isAllowed || !count.isExceeded) return;
    const wait = Math.max(1, count.ttlInSeconds);
    reply.header("retry-after", wait);
    throw new Refusal("rate_limited", "rate_limited", `This client is over its rate limit. Try again in ${wait} s.`);
  });
}
