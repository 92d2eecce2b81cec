/** The connection to Redis, and whether it can really count. */
import { hash } from "node:crypto";
import { once } from "node:events";
import { Redis } from "ioredis";
import { errorCode } from "../failure.js";
import { COUNTER_PREFIX } from "./limits.js";
import type { Signer } from "./signer.js";

export interface SharedStore {
  client: Redis;
  /** Why the limits are not shared just now, if that is so. */
  error(): string | undefined;
  /** Stops using Redis until a heartbeat succeeds. */
  markDown(error: unknown): void;
  close(): void;
}

const PATIENCE_MS = 250;
const HEARTBEAT_MS = 1000;
const NO_ANSWER = "no answer";

/** It needs the same rights as the rate limiter's script. A full or read-only Redis would still answer PING. */
const HEARTBEAT = `redis.call("INCR", KEYS[1]); redis.call("PEXPIRE", KEYS[1], 1000); return redis.call("PTTL", KEYS[1])`;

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

  async function heartbeat(): Promise<void> {
    try {
      await prepare();
      // A command would connect, with none of the files that have not loaded yet.
      if (client.status === "wait") return markDown(undefined);
      const key = `${COUNTER_PREFIX}heartbeat`;
      await Promise.all([client.eval(HEARTBEAT, 1, key), client.evalsha(hash("sha1", HEARTBEAT), 1, key)]);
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
    client,
    error: () => fault,
    markDown,
    close() {
      clearInterval(timer);
      client.disconnect();
    },
  };
}
