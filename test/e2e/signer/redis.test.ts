import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { type AddressInfo, connect, createServer } from "node:net";
import { join } from "node:path";
import { pipeline } from "node:stream";
import { describe, expect, test } from "vitest";
import { saved } from "../../client/real-signer.js";
import { caller } from "../../support/https.js";
import { certificate, dns } from "../../support/pki.js";
import { freePort } from "../../support/ports.js";
import { startRedis, tellRedis } from "../../support/redis.js";
import { cleanUp, tempFolder } from "../../support/scratch.js";
import { type Running, serve, setUp } from "../../support/site.js";
import { lacks } from "../../support/tools.js";

/** One address, whose connections go to the port that `choose` gives for their first bytes. */
async function router(choose: (first: Buffer) => string | undefined) {
  const server = createServer((socket) => {
    cleanUp(() => socket.destroy());
    socket
      .on("error", () => {})
      .once("data", (first) => {
        const port = choose(first);
        socket.pause().unshift(first);
        if (port) pipeline(socket, connect(Number(port), "127.0.0.1"), socket, () => {});
        else socket.destroy();
      });
  });
  cleanUp(() => server.close());
  await once(server.listen(0, "127.0.0.1"), "listening");
  return `127.0.0.1:${(server.address() as AddressInfo).port}`;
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
  return { signers, statuses, site };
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

  test("with Redis's default demand for a certificate, behind a router that goes by SNI", async () => {
    const ca = await certificate("Redis CA", { ca: true });
    const server = await certificate("redis", { issuer: ca, usage: "serverAuth", names: [dns("redis.internal")] });
    const own = await certificate("signer", { issuer: ca });
    const port = await freePort();
    await startRedis(
      ...["--port", "0", "--tls-port", port, "--tls-ca-cert-file", saved("ca", ca.pem)],
      ...["--tls-cert-file", saved("crt", server.pem), "--tls-key-file", saved("key", server.keyPem)],
    );
    const address = await router((hello) => (hello.includes("redis.internal") ? port : undefined));
    const redis = { url: `rediss://${address}`, serverName: "redis.internal", ca: saved("ca", ca.pem) };
    const { signers, statuses, site } = await replicas(2, { ...redis, cert: "redis.crt", key: "redis.key" });
    await expectUp(signers[0], 0);
    writeFileSync(join(site.dir, "redis.crt"), own.pem);
    writeFileSync(join(site.dir, "redis.key"), own.keyPem, { mode: 0o600 });
    for (const signer of signers) await expectUp(signer, 1);
    expect(await statuses(0, 1, 0, 1, 0)).toEqual([200, 200, 200, 200, 429]);
  });

  test("after a failover behind one address, it leaves the old primary", async () => {
    const [old, next] = [await freePort(), await freePort()];
    await Promise.all([old, next].map((port) => startRedis("--port", port)));
    let primary = old;
    const { signers, statuses } = await replicas(2, `redis://${await router(() => primary)}`);
    await expectUp(signers[0], 1);
    primary = next;
    tellRedis(old, "REPLICAOF", "127.0.0.1", next);
    for (const signer of signers) await signer.printed("stderr", /READONLY.*shared through Redis/s);
    expect(await statuses(0, 1, 0, 1, 0)).toEqual([200, 200, 200, 200, 429]);
  });

  test("the manual's ACL is enough, and with any right less the limits count as not shared", async () => {
    const page = readFileSync(new URL("../../../docs/deployment.md", import.meta.url), "utf8");
    const acl = /^ACL SETUSER .*/m.exec(page)?.[0].split(" ") ?? [];
    const port = await freePort();
    await startRedis("--port", port);
    tellRedis(port, ...acl);
    const redis = { url: `redis://signer@127.0.0.1:${port}`, passwordFile: saved("password", "PASSWORD") };
    const { signers, statuses } = await replicas(2, redis);
    expect(await statuses(0, 1, 0, 1, 0)).toEqual([200, 200, 200, 200, 429]);
    for (const right of acl.filter((word) => word.startsWith("+") && word !== "+incrby")) {
      tellRedis(port, "ACL", "SETUSER", "signer", right.replace("+", "-"));
      await expectUp(signers[0], 0);
      expect((await signers[0].ops("/status")).text, right).toContain("NOPERM");
      tellRedis(port, "ACL", "SETUSER", "signer", right);
      await expectUp(signers[0], 1);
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
