/** Each client's budget of requests. */
import rateLimit, { type FastifyRateLimitStore, type FastifyRateLimitStoreCtor } from "@fastify/rate-limit";
import type { FastifyRequest } from "fastify";
import { WindowCounter } from "../../../shared/windows.js";
import type { RateLimit } from "../../core/policy.js";
import { RequestRefusal } from "../../core/refusal.js";
import type { App } from "../identification.js";
import { LIMITS } from "./fixed.js";
import type { Count, SharedStore } from "./redis.js";

/** A gateway's polls and records are many, and their limits guard only this replica. So Redis does not count them. */
const LOCAL_KEY = /^(watch|call-records):/;

/** Each client has a budget for each route, so that webhooks from the internet cannot use up its assertions. */
function chooseLimit({ client, routeName, isWatch }: FastifyRequest): RateLimit {
  if (isWatch) return LIMITS.watch;
  if (routeName === "call-records") return LIMITS.records;
  return routeName === "webhook-verifications" ? client.webhookRateLimit : client.rateLimit;
}

function budgetKey(request: FastifyRequest): string {
  const route = request.isWatch ? "watch" : request.routeName;
  return `${route}:${request.client.name}:${chooseLimit(request).seconds}`;
}

/** Every request is counted here first, so neither the loss of Redis nor its return gives a client a fresh budget. */
function createStoreClass(shared: SharedStore | undefined): FastifyRateLimitStoreCtor {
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
    store: createStoreClass(shared),
    keyGenerator: budgetKey,
    max: (request) => chooseLimit(request).max,
    timeWindow: (request) => chooseLimit(request).seconds * 1000,
  });
  const countRequest = app.createRateLimit();
  app.addHook("onRequest", async (request, reply) => {
    const count = await countRequest(request);
    if (count.isAllowed || !count.isExceeded) return;
    const wait = Math.max(1, count.ttlInSeconds);
    reply.header("retry-after", wait);
    const detail = `This client is over its rate limit. Try again in ${wait} s.`;
    throw new RequestRefusal("rate_limited", "rate_limited", detail);
  });
}
