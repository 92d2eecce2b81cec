/** The connection to Redis, and whether it can really count. */
import { once } from "node:events";
import { Redis } from "ioredis";
import type { Charge, Excess } from "../../../shared/budgets.js";
import { errorCode } from "../../../shared/failure.js";
import type { Signer } from "../../signer.js";

/** A budget's use in the present window, and the milliseconds that are left of that. */
export interface Count {
  current: number;
  ttl: number;
}

export interface SharedStore {
  /** Counts one request for all replicas. Undefined while Redis cannot. */
  count(key: string, windowMs: number): Promise<Count | undefined>;
  /** Counts each call that fits all of its limits, and gives the excess of each other one. Undefined while Redis cannot. */
  take(client: string, calls: Charge[][]): Promise<(Excess | undefined)[] | undefined>;
  /** Why the limits are not shared just now, if that is so. */
  error(): string | undefined;
  close(): void;
}

/** Replicas of version 0.1 count under the same keys. */
const PREFIX = "line-signer:rate:";
const PATIENCE_MS = 250;
const HEARTBEAT_MS = 1000;
const NO_ANSWER = "no answer";

/** Each run uses every command, so a heartbeat that succeeds proves the whole ACL. */
const COUNT_SCRIPT = `
  local count = redis.call("INCR", KEYS[1])
  local ttl = redis.call("PTTL", KEYS[1])
  if ttl < 0 then ttl = tonumber(ARGV[1]) end
  redis.call("PEXPIRE", KEYS[1], ttl)
  return { count, ttl }`;

/** For each call: 0, or the place of the charge that has to wait longest, and that wait. A call that is refused takes nothing. */
const TAKE_SCRIPT = `
  local results = {}
  for _, charges in ipairs(cjson.decode(ARGV[1])) do
    local result = { 0, 0 }
    for place, charge in ipairs(charges) do
      local key = KEYS[charge.key]
      local count = redis.call("INCRBY", key, 0)
      if redis.call("PTTL", key) < 0 then redis.call("PEXPIRE", key, charge.ms) end
      local wait = math.max(1, redis.call("PTTL", key))
      if count + charge.amount > charge.max and wait > result[2] then result = { place, wait } end
    end
    if result[1] == 0 then
      for _, charge in ipairs(charges) do redis.call("INCRBY", KEYS[charge.key], charge.amount) end
    end
    results[#results + 1] = result
  end
  return results`;

const PROBE: Charge = { entry: "heartbeat", window: undefined, max: 1, seconds: 1, amount: 0 };

/** Only the kind of error: Redis may quote a command, and with it the password. */
function kindOf(error: unknown): string | undefined {
  const message = error instanceof Error ? error.message : "";
  if (message.includes("user executing the script")) return "NOPERM";
  return errorCode(error) ?? /\bREADONLY\b|^[A-Z]{3,}\b/.exec(message)?.[0];
}

/** Never rejects: a signer starts and serves without its Redis, also while the files for it do not load. */
export async function connectRedis(url: string, signer: Signer): Promise<SharedStore> {
  const { log, metrics } = signer;
  const { hostname, port, username, pathname } = new URL(url);
  const client = new Redis({
    host: hostname.replace(/^\[|\]$/g, ""),
    port: Number(port || 6379),
    db: Number(pathname.slice(1)),
    username: username || undefined,
    lazyConnect: true,
    connectTimeout: 2000,
    commandTimeout: PATIENCE_MS,
    socketTimeout: 2000,
    enableOfflineQueue: false,
    autoResendUnfulfilledCommands: false,
    maxRetriesPerRequest: 0,
    retryStrategy: () => HEARTBEAT_MS,
    // After a failover, this connection still leads to the old primary, and a new one to its successor.
    reconnectOnError: (error) => kindOf(error) === "READONLY",
    // So that the ACL needs neither INFO nor CLIENT.
    enableReadyCheck: false,
    disableClientInfo: true,
  });
  let fault: string | undefined;
  let hasCounted = false;
  /** Only `limits` with `record` need INCRBY, so an ACL without it is enough until then. */
  let hasTaken = false;

  /** Redis is not used again until a heartbeat succeeds. */
  function markDown(error: unknown): void {
    const cause = kindOf(error) ?? fault ?? NO_ANSWER;
    if (cause !== fault) log.warn({ cause }, "Redis is unavailable: this replica enforces the rate limits alone");
    fault = cause;
  }

  /** Each new connection takes the password and the certificates that were loaded last. */
  async function prepare(): Promise<void> {
    const { redis } = signer.snapshot;
    if (redis?.url !== url) return;
    client.options.password = redis.password;
    client.options.tls = redis.tls;
    if (client.status !== "wait") return;
    client.connect().catch(markDown);
    await once(client, "ready", { signal: AbortSignal.timeout(2000) });
  }

  async function countInRedis(key: string, windowMs: number): Promise<Count> {
    const [current, ttl] = (await client.eval(COUNT_SCRIPT, 1, PREFIX + key, windowMs)) as [number, number];
    return { current, ttl };
  }

  async function takeInRedis(name: string, calls: Charge[][]): Promise<(Excess | undefined)[]> {
    hasTaken = true;
    const keyOf = ({ entry, seconds }: Charge): string => `${PREFIX}calls:${name}:${entry}:${seconds}`;
    const keys = [...new Set(calls.flat().map(keyOf))];
    const asked = calls.map((charges) =>
      charges.map((each) => ({
        key: keys.indexOf(keyOf(each)) + 1,
        ms: each.seconds * 1000,
        max: each.max,
        amount: each.amount,
      })),
    );
    const results = (await client.eval(TAKE_SCRIPT, keys.length, ...keys, JSON.stringify(asked))) as [number, number][];
    return results.map(([place, waitMs], index) => {
      const charge = calls[index]?.[place - 1];
      return charge && { limit: charge.entry, retry_after: Math.ceil(waitMs / 1000) };
    });
  }

  async function ifUp<T>(ask: () => Promise<T>): Promise<T | undefined> {
    try {
      return fault ? undefined : await ask();
    } catch (error) {
      markDown(error);
      return undefined;
    }
  }

  async function heartbeat(): Promise<void> {
    try {
      await prepare();
      // A command would connect, with none of the files that have not loaded yet.
      if (client.status === "wait") return markDown(undefined);
      // A real count, since a Redis that is full or read-only, or whose ACL lacks a right, still answers PING.
      await countInRedis("heartbeat", HEARTBEAT_MS);
      if (hasTaken) await takeInRedis("", [[PROBE]]);
      if (fault || !hasCounted) log.info("rate limits are shared through Redis");
      fault = undefined;
      hasCounted = true;
    } catch (error) {
      markDown(error);
    }
  }

  client.on("error", markDown);
  await heartbeat();
  const timer = setInterval(heartbeat, HEARTBEAT_MS).unref();
  metrics.watchRedis(() => fault === undefined);
  return {
    count: (key, windowMs) => ifUp(() => countInRedis(key, windowMs)),
    take: (name, calls) => ifUp(() => takeInRedis(name, calls)),
    error: () => fault,
    close() {
      clearInterval(timer);
      client.disconnect();
    },
  };
}
