import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { faults } from "../../support/faults.js";
import { caller, rawConnection } from "../../support/https.js";
import { asBot, certificate, crl, DAY, dns, type Issued } from "../../support/pki.js";
import { type Loose, type Running, serve, setUp, writeAtomically } from "../../support/site.js";

const GET = "GET /v1/identity HTTP/1.1\r\nhost: x\r\nconnection: close\r\n\r\n";

/** A signer that trusts an outside PKI in place of its own. */
async function outsideSite(trusted: Issued[], crls?: string[], change?: (settings: Loose) => unknown) {
  const site = await setUp((settings) => {
    settings.tls.clientCa = "outside.crt";
    if (crls) settings.tls.crl = "outside.crl";
    settings.clients = {
      "by-dns": { identity: { dns: "bot.internal" }, channels: ["shop"] },
      "by-uri": { identity: { uri: "spiffe://bank/bot" }, channels: ["shop"] },
      "by-cn": { identity: { cn: "บอท, หนึ่ง" }, channels: ["shop"] },
    };
    change?.(settings);
  });
  const trust = (cas: Issued[]) => writeAtomically(join(site.dir, "outside.crt"), cas.map(({ pem }) => pem).join(""));
  const publish = (lists: string[]) => writeAtomically(join(site.dir, "outside.crl"), lists.join(""));
  trust(trusted);
  if (crls) publish(crls);
  const as = (...chain: Issued[]) => asBot(chain, readFileSync(site.bot.caFile));
  const lastReason = (event = "request.refused") => site.records(event).at(-1)?.reason;
  /** Any fault would fail the attempt, so the signer must also record this refusal as its cause. */
  async function expectHandshakeRefused(attempt: Promise<unknown>, record: object) {
    const before = site.records("tls.refused").length;
    await expect(attempt).rejects.toThrow();
    await expect
      .poll(() => site.records("tls.refused").slice(before))
      .toMatchObject([{ ...record, peer: { address: "127.0.0.1" } }]);
  }
  return { ...site, trust, publish, as, lastReason, expectHandshakeRefused };
}

const authority = (name: string, issuer?: Issued) => certificate(name, { ca: true, issuer });
const botOf = (issuer: Issued, order = {}) => certificate("bot", { issuer, names: [dns("bot.internal")], ...order });

describe("identity", () => {
  let root: Issued;
  let site: Awaited<ReturnType<typeof outsideSite>>;
  let signer: Running;
  beforeAll(async () => {
    root = await authority("Root");
    site = await outsideSite([root]);
    signer = await serve(site);
  });
  const url = (value: string) => ({ type: "url" as const, value });

  test.each([
    ["by-dns", "x", [dns("other.internal"), dns("BOT.internal")]],
    ["by-uri", "x", [url("spiffe://bank/bot")]],
    ["by-cn", "บอท, หนึ่ง", undefined],
  ])("%s is found in the certificate", async (client, cn, names) => {
    const leaf = await certificate(cn, { issuer: root, names });
    expect((await caller(signer.url, site.as(leaf)).identity()).body.client).toBe(client);
  });

  test.each([
    ["a URI that poses as a DNS name", "x", [url("https://a/, DNS:bot.internal")], "client_unknown"],
    ["a quoted URI that does", "x", [url('https://a/", DNS:bot.internal, URI:"b')], "client_unknown"],
    ["a wildcard", "x", [dns("*.internal")], "client_unknown"],
    ["a longer name", "x", [dns("bot.internal.example")], "client_unknown"],
    ["a DNS identity in the CN", "bot.internal", undefined, "client_unknown"],
    ["two clients' names", "x", [dns("bot.internal"), url("spiffe://bank/bot")], "client_ambiguous"],
    ["another client as a second CN", ["x", "บอท, หนึ่ง"], [dns("bot.internal")], "client_ambiguous"],
  ])("%s is refused", async (_, cn, names, reason) => {
    const leaf = await certificate(cn, { issuer: root, names });
    expect((await caller(signer.url, site.as(leaf)).assertion()).body.code).toBe("client_not_allowed");
    expect(site.lastReason()).toBe(reason);
  });

  test("may come through intermediates that the client presents", async () => {
    const upper = await authority("Upper", root);
    const lower = await authority("Lower", upper);
    expect((await caller(signer.url, site.as(await botOf(lower), lower, upper)).assertion()).status).toBe(200);
  });

  test("no certificate, no handshake", async () => {
    const attempt = caller(signer.url, { caFile: site.bot.caFile }).assertion();
    await site.expectHandshakeRefused(attempt, { reason: "PEER_DID_NOT_RETURN_A_CERTIFICATE" });
  });

  test("another CA's certificate is logged with reason and address", async () => {
    const attempt = caller(signer.url, site.as(await botOf(await authority("Other")))).assertion();
    await site.expectHandshakeRefused(attempt, { cause: expect.stringContaining("not in tls.clientCa") });
  });

  test("a certificate without clientAuth is logged with its mend", async () => {
    const attempt = caller(signer.url, site.as(await botOf(root, { usage: "serverAuth" }))).assertion();
    await site.expectHandshakeRefused(attempt, { cause: expect.stringContaining("extendedKeyUsage = clientAuth") });
  });

  test("an expired certificate fails the handshake", async () => {
    const attempt = caller(signer.url, site.as(await botOf(root, { until: Date.now() - DAY }))).assertion();
    await site.expectHandshakeRefused(attempt, { reason: "CERT_HAS_EXPIRED" });
  });

  test("TLS 1.2 is refused", async () => {
    const attempt = caller(signer.url, site.as(await botOf(root)), { maxVersion: "TLSv1.2" }).assertion();
    await site.expectHandshakeRefused(attempt, { reason: "UNSUPPORTED_PROTOCOL" });
  });

  test("plain HTTP gets nothing", async () => {
    const socket = connect(Number(new URL(signer.url).port), "127.0.0.1").on("error", () => {});
    socket.write(GET);
    await new Promise((resolve) => socket.resume().on("close", resolve));
    await expect.poll(() => site.lastReason("tls.refused")).toBe("HTTP_REQUEST");
  });

  test("a session cannot be resumed in place of a certificate", async () => {
    const bot = site.as(await botOf(root));
    const first = await rawConnection(signer.url, bot);
    const [session] = await once(first.socket, "session");
    const second = await rawConnection(signer.url, { caFile: bot.caFile }, { session });
    expect(second.socket.isSessionReused()).toBe(false);
    second.socket.write(GET);
    expect(await second.received).toBe("");
    await expect.poll(() => site.lastReason("tls.refused")).toBe("PEER_DID_NOT_RETURN_A_CERTIFICATE");
  });
});

test("TLS 1.2 can be allowed, still with no resumption", async () => {
  const site = await setUp(({ tls }) => Object.assign(tls, { minVersion: "TLSv1.2" }));
  const { url } = await serve(site);
  const first = await rawConnection(url, site.bot, { maxVersion: "TLSv1.2" });
  const second = await rawConnection(url, site.bot, { maxVersion: "TLSv1.2", session: first.socket.getSession() });
  expect(second.socket.isSessionReused()).toBe(false);
  second.socket.write(GET);
  expect(await second.received).toContain('"client":"order-bot"');
});

test("a CA file with an intermediate alone is said to lack its root", async () => {
  const site = await outsideSite([await authority("Middle", await authority("Root"))]);
  expect(await site.run(["serve"])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('the root above "CN=Middle" is missing'),
  });
});

describe("an open connection", () => {
  test("is refused from the moment that its certificate expires", async () => {
    const root = await authority("Root");
    const site = await outsideSite([root]);
    const { env, set } = faults();
    const { url } = await serve(site, { env });
    const brief = caller(url, site.as(await botOf(root, { until: Date.now() + DAY })));
    const lasting = caller(url, site.as(await botOf(root)));
    for (const bot of [brief, lasting]) expect((await bot.assertion()).status).toBe(200);
    set({ clock: DAY + 1000 });
    expect(await brief.assertion()).toMatchObject({ reused: true, status: 403, body: { code: "client_not_allowed" } });
    expect(site.lastReason()).toBe("certificate_expired");
    expect(await lasting.assertion()).toMatchObject({ reused: true, status: 200 });
  });

  test("is refused once its CA is no longer trusted", async () => {
    const [kept, dropped] = [await authority("Kept"), await authority("Dropped")];
    const site = await outsideSite([kept, dropped]);
    const signer = await serve(site);
    const bot = caller(signer.url, site.as(await botOf(dropped)));
    expect((await bot.assertion()).status).toBe(200);
    await signer.reloading(() => site.trust([kept]));
    expect(await bot.assertion()).toMatchObject({ reused: true, status: 403 });
    expect(site.lastReason()).toBe("ca_not_trusted");
    await site.expectHandshakeRefused(bot.assertion(), { cause: expect.stringContaining("not in tls.clientCa") });
  });
});

describe("CRLs", () => {
  test("each of a bundle counts, in any order, also after a reload", async () => {
    const [one, two] = [await authority("One"), await authority("Two")];
    const [bad1, bad2, good1, good2] = await Promise.all([one, two, one, two].map((ca) => botOf(ca)));
    const lists = [await crl(one, [bad1]), await crl(two, [bad2])];
    const site = await outsideSite([one, two], lists);
    const signer = await serve(site);
    const attempt = (leaf: Issued, options = {}) => caller(signer.url, site.as(leaf), options).assertion();
    for (const _ of ["as given", "reversed"]) {
      for (const leaf of [good1, good2]) expect((await attempt(leaf)).status).toBe(200);
      for (const leaf of [bad1, bad2]) await site.expectHandshakeRefused(attempt(leaf), { reason: "CERT_REVOKED" });
      await site.expectHandshakeRefused(attempt(good1, { maxVersion: "TLSv1.2" }), { reason: "UNSUPPORTED_PROTOCOL" });
      await signer.reloading(() => site.publish(lists.reverse()));
    }
    expect(site.records("tls.refused").filter(({ reason }) => reason === "CERT_REVOKED")).toHaveLength(4);
  });

  test("a new one shuts an open connection out, also by revoking its intermediate", async () => {
    const root = await authority("Root");
    const middle = await authority("Middle", root);
    const leaves = await Promise.all([middle, middle, root].map((ca) => botOf(ca)));
    const site = await outsideSite([root, middle], [await crl(root), await crl(middle)]);
    const signer = await serve(site);
    const [first, second, other] = leaves.map((leaf) => caller(signer.url, site.as(leaf)));
    for (const bot of [first, second, other]) expect((await bot.assertion()).status).toBe(200);

    await signer.reloading(async () => site.publish([await crl(root), await crl(middle, [leaves[0]])]));
    expect(await first.assertion()).toMatchObject({ reused: true, status: 403 });
    expect(site.lastReason()).toBe("certificate_revoked");
    expect((await second.assertion()).status).toBe(200);

    await signer.reloading(async () => site.publish([await crl(root, [middle]), await crl(middle)]));
    expect(await second.assertion()).toMatchObject({ reused: true, status: 403 });
    expect(await other.assertion()).toMatchObject({ reused: true, status: 200 });
  });

  test("check names the CA whose CRL is missing, stale or forged", async () => {
    const [one, two] = [await authority("One"), await authority("Two")];
    const site = await outsideSite([one, two], [await crl(one, [], Date.now() - DAY)]);
    const { code, stderr } = await site.run(["check"]);
    expect(code).toBe(1);
    expect(stderr).toContain('the CRL of "CN=One" has expired');
    expect(stderr).toContain('there is no CRL from "CN=Two"');
    site.publish([await crl(one), await crl(await authority("Two"))]);
    expect((await site.run(["check"])).stderr).toContain('a CRL that "CN=Two" did not sign');
  });

  test("one that nears its end warns early, locks out when it lapses, and a reload recovers", async () => {
    const root = await authority("Root");
    const site = await outsideSite([root], [await crl(root, [], Date.now() + DAY)]);
    const { env, set } = faults();
    const signer = await serve(site, { env });
    expect(signer.output.stderr).toMatch(/the CRL of \\"CN=Root\\" expires in 23h/);
    expect(await signer.metric('expiry_seconds{kind="crl",name="CN=Root"}')).toBeCloseTo(86_400, -3);
    const bot = caller(signer.url, site.as(await botOf(root)));
    expect((await bot.assertion()).status).toBe(200);
    set({ clock: DAY + 1000 });
    expect((await bot.assertion()).status).toBe(403);
    expect(site.lastReason()).toBe("crl_expired");
    await signer.reloading(async () => site.publish([await crl(root)]));
    expect((await bot.assertion()).status).toBe(200);
  });
});
