import rateLimit from "@fastify/rate-limit";
import type { FastifyInstance, FastifyReply, FastifyRequest } from "fastify";
import type { RateLimit } from "../policy/policy.js";
import { Refusal } from "../policy/refusal.js";
import { COUNTER_PREFIX, LIMITS } from "./limits.js";
import type { SharedStore } from "./redis.js";

type Counter = ReturnType<FastifyInstance["createRateLimit"]>;
type Count = Awaited<ReturnType<Counter>>;

const isOver = (count: Count): count is Count & { isAllowed: false; isExceeded: true } =>
  !count.isAllowed && count.isExceeded;

/** Each client has a budget for each route, so that webhooks from the internet cannot use up its assertions. */
function limitOf({ client, routeName, isWatch }: FastifyRequest): RateLimit {
  if (isWatch) return LIMITS.watch;
  return routeName === "webhook-verifications" ? client.webhookRateLimit : client.rateLimit;
}

function keyOf(request: FastifyRequest): string {
  return `${request.isWatch ? "watch" : request.routeName}:${request.client.name}:${limitOf(request).seconds}`;
}

async function createCounter(
  app: FastifyInstance,
  keyGenerator: typeof keyOf,
  redis?: SharedStore["client"],
): Promise<Counter> {
  const options = {
    global: false,
    redis,
    nameSpace: COUNTER_PREFIX,
    // Room for every client and route: an evicted counter would be a fresh budget.
    cache: 1_000_000,
    keyGenerator,
    max: (request: FastifyRequest) => limitOf(request).max,
    timeWindow: (request: FastifyRequest) => limitOf(request).seconds * 1000,
  };
  // A scope of its own, since the plugin keeps one store for each.
  const made = new Promise<Counter>((resolve) => {
    app.register(async (scope) => {
      await scope.register(rateLimit, options);
      resolve(scope.createRateLimit());
    });
  });
  await app.after();
  return made;
}

/** Every request is counted here first, so neither the loss of Redis nor its return gives a client a fresh budget. */
export async function createLimiter(
  app: FastifyInstance,
  store: SharedStore | undefined,
): Promise<(request: FastifyRequest, reply: FastifyReply) => Promise<void>> {
  let setbacks = 0;
  const local = await createCounter(app, (request) => `${keyOf(request)}:${setbacks}`);
  const shared = store && (await createCounter(app, keyOf, store.client));
  return async (request, reply) => {
    let count = await local(request);
    // The plugin's windows go by the wall clock. Once that is set back, they would last as long as the jump.
    if (isOver(count) && count.ttl > count.timeWindow) {
      setbacks++;
      count = await local(request);
    }
    const isShared = shared && !store.error() && !request.isWatch;
    if (!isOver(count) && isShared) count = (await shared(request).catch(store.markDown)) ?? count;
    if (!isOver(count)) return;
    const wait = Math.max(1, count.ttlInSeconds);
    reply.header("retry-after", wait);
    throw new Refusal("rate_limited", "rate_limited", `This client is over its rate limit. Try again in ${wait} s.`);
  };
}
