import { randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { caller } from "../support/https.js";
import { certificate } from "../support/pki.js";
import { freePort } from "../support/ports.js";
import { start } from "../support/process.js";
import { tempFolder } from "../support/scratch.js";
import { type Running, serve, setUp } from "../support/site.js";
import { lacks } from "../support/tools.js";

async function startRedis(...args: string[]) {
  const redis = start("redis-server", ["--bind", "127.0.0.1", "--save", "", ...args], { cwd: tempFolder() });
  await redis.printed("stdout", /Ready to accept connections/);
  return redis;
}

async function replicas(count: number, redis: unknown) {
  const site = await setUp((settings) => {
    settings.redis = redis;
    settings.clients["order-bot"].rateLimit = "4/1h";
  });
  const signers: Running[] = [];
  for (let n = 0; n < count; n++) {
    const config = join(site.dir, `replica-${n}.yaml`);
    site.edit((settings) => writeFileSync(config, JSON.stringify({ ...settings, audit: { dir: `audit-${n}` } })));
    signers.push(await serve({ config }));
  }
  /** The status of one request to each of the replicas named, in turn. */
  async function statuses(...order: number[]) {
    const all: number[] = [];
    for (const n of order) all.push((await caller(signers[n].url, site.bot).assertion()).status);
    return all;
  }
  return { signers, statuses };
}

const expectUp = (signer: Running, value: number) => expect.poll(() => signer.metric("redis_up")).toBe(value);

describe.skipIf(lacks("redis-server"))("with Redis", () => {
  test("two replicas share one limit, over TLS and with a password from a file", async () => {
    const [port, folder, password] = [await freePort(), tempFolder(), randomBytes(12).toString("hex")];
    const ca = await certificate("Redis CA", { ca: true });
    const names = [{ type: "ip" as const, value: "127.0.0.1" }];
    const server = await certificate("redis", { issuer: ca, usage: "serverAuth", names });
    const file = (name: string, content: string) => {
      writeFileSync(join(folder, name), content, { mode: 0o600 });
      return join(folder, name);
    };
    await startRedis(
      ...["--port", "0", "--tls-port", port, "--tls-auth-clients", "no", "--requirepass", password],
      ...["--tls-cert-file", file("crt", server.pem), "--tls-key-file", file("key", server.keyPem)],
    );
    const redis = {
      url: `rediss://127.0.0.1:${port}`,
      ca: file("ca", ca.pem),
      passwordFile: file("pw", `${password}\n`),
    };
    const { signers, statuses } = await replicas(2, redis);
    for (const signer of signers) await expectUp(signer, 1);
    expect(await statuses(0, 1, 0, 1, 0, 1)).toEqual([200, 200, 200, 200, 429, 429]);

    for (const [wrong, cause] of [
      [{ passwordFile: file("other", "not-the-password") }, "WRONGPASS"],
      [{ ca: undefined }, "UNABLE_TO_VERIFY_LEAF_SIGNATURE"],
    ] as const) {
      const [alone] = (await replicas(1, { ...redis, ...wrong })).signers;
      expect(alone.output.stderr).toContain(cause);
      expect(alone.output.stderr).not.toMatch(/not-the-password/);
      await expectUp(alone, 0);
    }
  });

  test.each(["SIGKILL", "SIGSTOP"] as const)(
    "after %s to it, a replica goes on counting alone, and recovers",
    async (signal) => {
      const port = await freePort();
      const redis = await startRedis("--port", port);
      const { signers, statuses } = await replicas(1, `redis://127.0.0.1:${port}`);
      await expectUp(signers[0], 1);
      expect(await statuses(0, 0)).toEqual([200, 200]);
      redis.child.kill(signal);
      expect(await statuses(0, 0, 0)).toEqual([200, 200, 429]);
      await expectUp(signers[0], 0);
      await signers[0].printed("stderr", /enforces the rate limits alone/);
      expect((await signers[0].ops("/readyz")).status).toBe(200);

      if (signal === "SIGSTOP") redis.child.kill("SIGCONT");
      else await startRedis("--port", port);
      await expectUp(signers[0], 1);
      expect(await statuses(0)).toEqual([429]);
    },
  );

  test("a signer starts without the password's file, and joins once the file is there", async () => {
    const [port, passwordFile] = [await freePort(), join(tempFolder(), "password")];
    await startRedis("--port", port, "--requirepass", "sesame");
    const { signers, statuses } = await replicas(1, { url: `redis://127.0.0.1:${port}`, passwordFile });
    expect([await statuses(0), await signers[0].metric("redis_up")]).toEqual([[200], 0]);
    writeFileSync(passwordFile, "sesame", { mode: 0o600 });
    await expectUp(signers[0], 1);
    await expect.poll(() => signers[0].metric('faults{part="redis"}')).toBe(0);
  });

  test("a signer starts without it, and joins it later", async () => {
    const port = await freePort();
    const { signers, statuses } = await replicas(1, `redis://127.0.0.1:${port}`);
    expect(await statuses(0)).toEqual([200]);
    await startRedis("--port", port);
    await expectUp(signers[0], 1);
  });
});
