import { generateKeyPairSync } from "node:crypto";
import { cpSync, mkdirSync, readFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { caller, decodeJwt, rawConnection } from "../../support/https.js";
import { tempFolder } from "../../support/scratch.js";
import { botFiles, KID, serve, setUp, siteAt, writeAtomically } from "../../support/site.js";

test("revoking a client refuses the next request on its open connection, and no other's", async () => {
  const site = await setUp();
  const otherBot = await site.addBot("other");
  const signer = await serve(site);
  const [revoked, other] = [caller(signer.url, site.bot), caller(signer.url, otherBot)];
  for (const bot of [revoked, other]) expect((await bot.assertion()).status).toBe(200);
  await signer.reloading(() => site.ok("client", "revoke", "order-bot"));
  expect(await revoked.assertion()).toMatchObject({ reused: true, status: 403, body: { code: "client_not_allowed" } });
  expect(await other.assertion()).toMatchObject({ reused: true, status: 200 });
  expect(site.records("config.changed").slice(-2)).toMatchObject([
    { kind: "client", name: "order-bot", change: "changed", before: { disabled: false }, after: { disabled: true } },
    { kind: "revokedKey", change: "added", name: site.records("assertion.issued")[0].peer.keySha256 },
  ]);

  const { stdout } = await site.ok("audit", "search", "--client", "order-bot", "--event", "config.changed");
  expect(stdout).toContain('before={"disabled":false} after={"disabled":true}');

  const out = tempFolder();
  const renew = ["client", "renew", "order-bot", "--out", out];
  expect((await site.run(renew)).stderr).toContain("client enable order-bot");
  await signer.reloading(() => site.ok("client", "enable", "order-bot"));
  await site.ok(...renew);
  expect((await caller(signer.url, botFiles(out)).assertion()).status).toBe(200);
  expect(await revoked.assertion()).toMatchObject({ status: 403, body: { code: "client_not_allowed" } });
  expect(site.records("request.refused").at(-1).reason).toBe("key_revoked");
});

test("revoking one certificate's key leaves the client's others working", async () => {
  const site = await setUp();
  const out = tempFolder();
  await site.ok("client", "renew", "order-bot", "--out", out);
  const signer = await serve(site);
  const old = caller(signer.url, site.bot);
  expect((await old.assertion()).status).toBe(200);
  await signer.reloading(() => site.ok("client", "revoke", "order-bot", "--cert", site.bot.certFile));
  expect(await old.assertion()).toMatchObject({ reused: true, status: 403 });
  expect(site.records("request.refused")).toMatchObject([{ client: "order-bot", reason: "key_revoked" }]);
  expect((await caller(signer.url, botFiles(out)).assertion()).status).toBe(200);
});

test("a body that is held back until after a revocation gets nothing", async () => {
  const site = await setUp();
  const signer = await serve(site);
  const body = '{"channel":"shop"}';
  const { socket, received, soFar } = await rawConnection(signer.url, site.bot);
  socket.write("POST /v1/assertions HTTP/1.1\r\nhost: x\r\ncontent-type: application/json\r\nconnection: close\r\n");
  socket.write(`expect: 100-continue\r\ncontent-length: ${body.length}\r\n\r\n`);
  await expect.poll(soFar).toContain("100 Continue");
  await signer.reloading(() => site.edit(({ clients }) => Object.assign(clients["order-bot"], { disabled: true })));
  socket.write(body);
  expect(await received).toContain("client_not_allowed");
});

test("a bad configuration leaves the last good one serving, and shows", async () => {
  const site = await setUp();
  const signer = await serve(site);
  const good = readFileSync(site.config);
  const bot = caller(signer.url, site.bot);
  await signer.reloading(() => site.edit((settings) => Object.assign(settings, { assertionTtl: "5m", clints: {} })));
  expect((await bot.assertion()).body.expires_in).toBe(900);
  expect(await signer.metric("reload_success")).toBe(0);
  expect(site.records("config.rejected")[0].problems).toEqual([expect.stringMatching(/signer.yaml:\d+: clints/)]);
  await signer.printed("stderr", /last good configuration stays/);

  await signer.reloading(() => writeAtomically(site.config, good.subarray(0, good.indexOf("revokedKeys"))));
  expect(await signer.metric("reload_success")).toBe(0);
  await signer.reloading(() => rmSync(site.config));
  expect((await bot.assertion()).status).toBe(200);
  await signer.reloading(() => writeAtomically(site.config, `${good}assertionTtl: 5m\n`));
  const { body } = await bot.assertion();
  expect(decodeJwt(body.client_assertion)[1].exp).toBeLessThanOrEqual(Date.now() / 1000 + 300);
  expect(await signer.metric("reload_success")).toBe(1);
});

test("a file that the configuration names is watched, even while it is missing", async () => {
  const site = await setUp();
  const signer = await serve(site);
  const key = join(site.dir, "keys/shop-1.jwe");
  await signer.reloading(() => renameSync(key, `${key}.away`));
  expect((await caller(signer.url, site.bot).assertion()).body.kid).toBe(KID);
  const other = generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey.export({ format: "pem", type: "pkcs8" });
  await signer.reloading(() => writeAtomically(key, other));
  expect(await signer.metric("reload_success")).toBe(1);
  const { before, after } = site.records("config.changed").at(-1);
  expect([before.kids, before.keys[0] === after.keys[0]]).toEqual([after.kids, false]);
});

test("SIGHUP reloads, and keeps the demand for a certificate", async () => {
  const site = await setUp();
  const signer = await serve(site);
  await signer.reloading(() => signer.child.kill("SIGHUP"));
  expect(site.records("config.loaded").at(-1)).toMatchObject({ trigger: "signal", changes: 0 });
  const reasons = () => site.records("tls.refused").map(({ reason }) => reason);
  await expect(caller(signer.url, { caFile: site.bot.caFile }).identity()).rejects.toThrow();
  await expect.poll(reasons).toEqual(["PEER_DID_NOT_RETURN_A_CERTIFICATE"]);
  await expect(caller(signer.url, site.bot, { maxVersion: "TLSv1.2" }).identity()).rejects.toThrow();
  await expect.poll(reasons).toEqual(["PEER_DID_NOT_RETURN_A_CERTIFICATE", "UNSUPPORTED_PROTOCOL"]);
  expect((await caller(signer.url, site.bot).identity()).status).toBe(200);
});

test("a setting that needs a restart says so, and the rest takes effect", async () => {
  const site = await setUp();
  const signer = await serve(site);
  await signer.reloading(() => site.edit((all) => Object.assign(all, { listen: "127.0.0.1:1", assertionTtl: "1m" })));
  expect(site.records("config.loaded").at(-1).needsRestart).toEqual(["listen"]);
  await signer.printed("stderr", /only after a restart/);
  expect(await signer.metric("restart_required")).toBe(1);
  expect((await caller(signer.url, site.bot).assertion()).body.expires_in).toBe(60);
});

test("every swap of a Kubernetes ..data link is picked up", async () => {
  const site = await setUp(({ audit }) => Object.assign(audit, { dir: tempFolder() }));
  const mount = tempFolder();
  const swap = (minutes: number) => {
    const version = join(mount, `..v${minutes}`);
    mkdirSync(version);
    cpSync(site.dir, version, { recursive: true });
    writeFileSync(join(version, "signer.yaml"), `${readFileSync(site.config)}assertionTtl: ${minutes}m\n`);
    symlinkSync(`..v${minutes}`, join(mount, "..next"));
    renameSync(join(mount, "..next"), join(mount, "..data"));
    rmSync(join(mount, `..v${minutes - 1}`), { recursive: true, force: true });
  };
  swap(1);
  for (const name of ["signer.yaml", "seal.key", "keys", "tls"]) symlinkSync(`..data/${name}`, join(mount, name));
  const signer = await serve(siteAt(mount));
  const bot = caller(signer.url, site.bot);
  for (const minutes of [2, 3, 4]) {
    swap(minutes);
    await expect.poll(async () => (await bot.assertion()).body.expires_in, { interval: 100 }).toBe(minutes * 60);
  }
});

test("a large configuration reloads too", async () => {
  const site = await setUp();
  const signer = await serve(site);
  const many = Array.from({ length: 1500 }, (_, n) => [`c${n}`, { identity: { dns: `c${n}` }, channels: ["shop"] }]);
  await signer.reloading(() => site.edit(({ clients }) => Object.assign(clients, Object.fromEntries(many))));
  expect(site.records("config.loaded").at(-1).changes).toBe(1500);
  expect((await caller(signer.url, site.bot).assertion()).status).toBe(200);
});
