import { once } from "node:events";
import { Redis } from "ioredis";
import { errorCode } from "../failure.js";
import type { Signer } from "./signer.js";

export interface SharedStore {
  client: Redis;
  isUp(): boolean;
  /** Stops using Redis until a heartbeat succeeds. */
  markDown(error: unknown): void;
  close(): void;
}

const PATIENCE_MS = 250;
const HEARTBEAT_MS = 1000;

/** Never rejects: a signer starts and serves without its Redis, also while the files for it do not load. */
export async function connectRedis(url: string, signer: Signer): Promise<SharedStore> {
  const { log, metrics } = signer;
  const { protocol, hostname, port, username, pathname } = new URL(url);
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
  });
  let up: boolean | undefined;

  function markDown(error: unknown): void {
    // Only the kind of error: Redis may quote a command, and with it the password.
    const cause =
      errorCode(error) ?? /^[A-Z]{3,}\b/.exec((error as Error | undefined)?.message ?? "")?.[0] ?? "no answer";
    if (up !== false) log.warn({ cause }, "Redis is unavailable: this replica enforces the rate limits alone");
    up = false;
  }

  /** Connects, unless it has done so before or the password and the CA have not loaded yet. */
  async function connectOnce(): Promise<void> {
    const { redis } = signer.snapshot;
    if (client.status !== "wait" || redis?.url !== url) return;
    client.options.password = redis.password;
    client.options.tls = protocol === "rediss:" ? { ca: redis.ca } : undefined;
    client.connect().catch(markDown);
    await once(client, "ready", { signal: AbortSignal.timeout(2000) });
  }

  /** A write, since a full or read-only Redis still answers PING. */
  async function heartbeat(): Promise<void> {
    try {
      await connectOnce();
      if (client.status === "wait") throw new Error();
      await client.set("line-signer:heartbeat", "1", "PX", HEARTBEAT_MS);
      if (!up) log.info("rate limits are shared through Redis");
      up = true;
    } catch (error) {
      markDown(error);
    }
  }

  client.on("error", markDown);
  await heartbeat();
  const timer = setInterval(heartbeat, HEARTBEAT_MS).unref();
  const isUp = (): boolean => up === true;
  metrics.watchRedis(isUp);
  return {
    client,
    isUp,
    markDown,
    close() {
      clearInterval(timer);
      client.disconnect();
    },
  };
}
