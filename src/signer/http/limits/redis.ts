/** The connection to Redis, and whether it can really count. */
import { once } from "node:events";
import { Redis } from "ioredis";
import type { Charge, Excess, Limits } from "../../../shared/budgets.js";
import { errorCode } from "../../../shared/failure.js";
import type { Signer } from "../../signer.js";
import type { ChargedCall } from "./call-counts.js";
import { LIMITS } from "./fixed.js";

/** A budget's use in the present window, and the milliseconds that are left of that. */
export interface Count {
  current: number;
  ttl: number;
}

export interface SharedStore {
  /** Counts one request for all replicas. Undefined while Redis cannot. */
  count(key: string, windowMs: number): Promise<Count | undefined>;
  /** Counts each call that fits all of its limits, and gives the excess of each other one. Undefined while Redis cannot. */
  take(client: string, calls: ChargedCall[]): Promise<(Excess | undefined)[] | undefined>;
  /** Takes back the counts of these calls, whichever replica made them. While Redis cannot, they stay. */
  giveBack(client: string, limits: Limits, ids: string[]): Promise<void>;
  /** Why the limits are not shared just now, if that is so. */
  error(): string | undefined;
  close(): void;
}

/** Replicas of version 0.1 count under the same keys. */
const PREFIX = "line-signer:rate:";
const COMMAND_TIMEOUT_MS = 250;
const CONNECT_TIMEOUT_MS = 2000;
const HEARTBEAT_MS = 1000;
const NO_ANSWER = "no answer";

/** Each run uses every command, so a heartbeat that succeeds proves the whole ACL. */
const COUNT_SCRIPT = `
  local count = redis.call("INCR", KEYS[1])
  local ttl = redis.call("PTTL", KEYS[1])
  if ttl < 0 then ttl = tonumber(ARGV[1]) end
  redis.call("PEXPIRE", KEYS[1], ttl)
  return { count, ttl }`;

/**
 * For each call: 0, or the place of the charge that has to wait longest, and that wait. A call that is refused takes
 * nothing. Each charge leaves a receipt, which holds its amount and never outlives its window. A charge that has a
 * receipt is a repeat, and takes nothing more.
 */
const TAKE_SCRIPT = `
  local results = {}
  for _, call in ipairs(cjson.decode(ARGV[1])) do
    local result, due = { 0, 0 }, {}
    for place, charge in ipairs(call.charges) do
      local key = KEYS[charge.key]
      local count = redis.call("INCRBY", key, 0)
      if redis.call("PTTL", key) < 0 then redis.call("PEXPIRE", key, charge.ms) end
      local wait = math.max(1, redis.call("PTTL", key))
      local receipt = key .. ":" .. call.id
      if redis.call("PTTL", receipt) < 0 then
        due[#due + 1] = { key = key, receipt = receipt, amount = charge.amount, wait = wait }
        if count + charge.amount > charge.max and wait > result[2] then result = { place, wait } end
      end
    end
    if result[1] == 0 then
      for _, charge in ipairs(due) do
        redis.call("INCRBY", charge.key, charge.amount)
        redis.call("INCRBY", charge.receipt, charge.amount)
        redis.call("PEXPIRE", charge.receipt, math.min(charge.wait - 1, ${LIMITS.rememberedMs}))
      end
    end
    results[#results + 1] = result
  end
  return results`;

/** Uses up each receipt. PEXPIRE 0 deletes a key, so that the ACL needs no DEL. */
const GIVE_BACK_SCRIPT = `
  for _, key in ipairs(KEYS) do
    for _, id in ipairs(ARGV) do
      local receipt = key .. ":" .. id
      if redis.call("PTTL", receipt) > 0 and redis.call("PTTL", key) > 0 then
        local amount = math.min(redis.call("INCRBY", receipt, 0), redis.call("INCRBY", key, 0))
        redis.call("INCRBY", key, 0 - amount)
        redis.call("PEXPIRE", receipt, 0)
      end
    end
  end`;

const PROBE: Charge = { entry: "heartbeat", window: undefined, max: 1, seconds: 1, amount: 0 };

/** Only the kind of error: Redis may quote a command, and with it the password. */
function errorKind(error: unknown): string | undefined {
  const message = error instanceof Error ? error.message : "";
  if (message.includes("user executing the script")) return "NOPERM";
  return errorCode(error) ?? /\bREADONLY\b|^[A-Z]{3,}\b/.exec(message)?.[0];
}

function createClient(url: string): Redis {
  const { hostname, port, username, pathname } = new URL(url);
  return new Redis({
    host: hostname.replace(/^\[|\]$/g, ""),
    port: Number(port || 6379),
    db: Number(pathname.slice(1)),
    username: username || undefined,
    lazyConnect: true,
    connectTimeout: CONNECT_TIMEOUT_MS,
    commandTimeout: COMMAND_TIMEOUT_MS,
    socketTimeout: CONNECT_TIMEOUT_MS,
    enableOfflineQueue: false,
    autoResendUnfulfilledCommands: false,
    maxRetriesPerRequest: 0,
    retryStrategy: () => HEARTBEAT_MS,
    // After a failover, this connection still leads to the old primary, and a new one to its successor.
    reconnectOnError: (error) => errorKind(error) === "READONLY",
    // So that the ACL needs neither INFO nor CLIENT.
    enableReadyCheck: false,
    disableClientInfo: true,
  });
}

async function runCountScript(redis: Redis, key: string, windowMs: number): Promise<Count> {
  const [current, ttl] = (await redis.eval(COUNT_SCRIPT, 1, PREFIX + key, windowMs)) as [number, number];
  return { current, ttl };
}

const limitKey = (client: string, entry: string, seconds: number): string =>
  `${PREFIX}calls:${client}:${entry}:${seconds}`;

/** Lua counts its lists from 1, both the keys and the charges. */
async function runTakeScript(redis: Redis, client: string, calls: ChargedCall[]): Promise<(Excess | undefined)[]> {
  const redisKey = ({ entry, seconds }: Charge): string => limitKey(client, entry, seconds);
  const keys = [...new Set(calls.flatMap(({ charges }) => charges.map(redisKey)))];
  const toLua = (charge: Charge) => {
    const { seconds, max, amount } = charge;
    return { key: keys.indexOf(redisKey(charge)) + 1, ms: seconds * 1000, max, amount };
  };
  const argument = JSON.stringify(calls.map(({ id, charges }) => ({ id, charges: charges.map(toLua) })));
  const results = (await redis.eval(TAKE_SCRIPT, keys.length, ...keys, argument)) as [number, number][];
  return results.map(([place, waitMs], index) => {
    const exceeded = calls[index]?.charges[place - 1];
    return exceeded && { limit: exceeded.entry, retry_after: Math.ceil(waitMs / 1000) };
  });
}

async function runGiveBackScript(redis: Redis, client: string, limits: Limits, ids: string[]): Promise<void> {
  const keys = Object.entries(limits).flatMap(([entry, windows]) =>
    [windows].flat().map(({ window_seconds }) => limitKey(client, entry, window_seconds)),
  );
  await redis.eval(GIVE_BACK_SCRIPT, keys.length, ...keys, ...ids);
}

/** After any error, Redis is not used again until a heartbeat succeeds. */
export class RedisStore implements SharedStore {
  readonly #url: string;
  readonly #signer: Signer;
  readonly #redis: Redis;
  #timer: NodeJS.Timeout | undefined;
  #fault: string | undefined;
  #hasEverWorked = false;
  /** Only `limits` with `record` need INCRBY, so an ACL without it is enough until then. */
  #needsTakeScript = false;

  private constructor(url: string, signer: Signer) {
    this.#url = url;
    this.#signer = signer;
    this.#redis = createClient(url).on("error", (error) => this.#markDown(error));
  }

  /** Never rejects: a signer starts and serves without its Redis, also while the files for it do not load. */
  static async connect(url: string, signer: Signer): Promise<SharedStore> {
    const store = new RedisStore(url, signer);
    await store.#heartbeat();
    store.#timer = setInterval(() => store.#heartbeat(), HEARTBEAT_MS).unref();
    signer.metrics.watchRedis(() => store.error() === undefined);
    return store;
  }

  async count(key: string, windowMs: number): Promise<Count | undefined> {
    if (this.#fault) return undefined;
    return runCountScript(this.#redis, key, windowMs).catch((error) => this.#markDown(error));
  }

  async take(client: string, calls: ChargedCall[]): Promise<(Excess | undefined)[] | undefined> {
    if (this.#fault) return undefined;
    this.#needsTakeScript = true;
    return runTakeScript(this.#redis, client, calls).catch((error) => this.#markDown(error));
  }

  async giveBack(client: string, limits: Limits, ids: string[]): Promise<void> {
    if (this.#fault || Object.keys(limits).length === 0) return;
    this.#needsTakeScript = true;
    await runGiveBackScript(this.#redis, client, limits, ids).catch((error) => this.#markDown(error));
  }

  error(): string | undefined {
    return this.#fault;
  }

  close(): void {
    clearInterval(this.#timer);
    this.#redis.disconnect();
  }

  #markDown(error: unknown): undefined {
    const { log } = this.#signer;
    const cause = errorKind(error) ?? this.#fault ?? NO_ANSWER;
    if (cause !== this.#fault) log.warn({ cause }, "Redis is unavailable: this replica enforces the rate limits alone");
    this.#fault = cause;
  }

  /** Each new connection takes the password and the certificates that were loaded last. The first waits for them. */
  async #applyCredentials(): Promise<void> {
    const loaded = this.#signer.snapshot.redis;
    if (loaded?.url !== this.#url) return;
    this.#redis.options.password = loaded.password;
    this.#redis.options.tls = loaded.tls;
    if (this.#redis.status !== "wait") return;
    this.#redis.connect().catch((error) => this.#markDown(error));
    await once(this.#redis, "ready", { signal: AbortSignal.timeout(CONNECT_TIMEOUT_MS) });
  }

  async #heartbeat(): Promise<void> {
    try {
      await this.#applyCredentials();
      // A command would connect, with none of the files that have not loaded yet.
      if (this.#redis.status === "wait") return this.#markDown(undefined);
      // A real count, since a Redis that is full or read-only, or whose ACL lacks a right, still answers PING.
      await runCountScript(this.#redis, "heartbeat", HEARTBEAT_MS);
      if (this.#needsTakeScript) await runTakeScript(this.#redis, "", [{ id: "probe", charges: [PROBE] }]);
      if (this.#fault || !this.#hasEverWorked) this.#signer.log.info("rate limits are shared through Redis");
      this.#fault = undefined;
      this.#hasEverWorked = true;
    } catch (error) {
      this.#markDown(error);
    }
  }
}
