import { execFileSync } from "node:child_process";
import { start } from "./process.js";
import { tempFolder } from "./scratch.js";

export async function startRedis(...args: string[]) {
  const redis = start("redis-server", ["--bind", "127.0.0.1", "--save", "", ...args], { cwd: tempFolder() });
  await redis.printed("stdout", /Ready to accept connections/);
  return redis;
}

export const tellRedis = (port: string, ...words: string[]) => execFileSync("redis-cli", ["-p", port, ...words]);
