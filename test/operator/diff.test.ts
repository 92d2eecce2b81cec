import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { effectsOf } from "../../src/auditor/output/effects.js";
import { newCertificatesId } from "../../src/operator/blocks/new-ids.js";
import { diff } from "../../src/operator/diff/diff.js";
import { FIELDS } from "../../src/signer/config/schema.js";
import { tempFolder } from "../support/scratch.js";
import type { Loose } from "../support/site.js";

const KEY = "a".repeat(64);
const POSTDATED = newCertificatesId("dns:bot", [], Date.parse("2999-01-01"));
const BLOCK = "channel-2-3f9a1c2b77d0";

type Change = (parts: { all: Loose; bot: Loose; gateway: Loose; files: Loose }) => unknown;

function version(change?: Change) {
  const gateway = {
    ...{ allow: ["reply", "push"], links: ["https://bank.example.com/a"], approved: { push: ["a.json"] } },
    ...{ limits: { push: "600/1m" }, maxOffline: "5m", record: true, contacts: ["@bank"] },
  };
  const bot = { identity: { dns: "bot" }, channels: ["shop"], from: ["10.1.0.0/16"], gateway };
  const all = {
    ...{ tls: { cert: "a", key: "b", clientCa: ["ca.crt"], crl: ["ca.crl"] }, audit: { dir: "audit" } },
    ...{ channels: { shop: { id: "1" }, loans: { id: "2", disabled: true } }, clients: { bot } },
    ...{ revokedKeys: [KEY], blocked: [BLOCK] },
  };
  const files = { "a.json": '{"type":"text","text":"a"}', "b.json": '{"type":"text","text":"b"}', "ca.crt": "one" };
  change?.({ all, bot, gateway, files });
  const folder = tempFolder();
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  return { bytes: Buffer.from(JSON.stringify(all)), name: join(folder, "signer.yaml") };
}

const said = async (...versions: Parameters<typeof diff>) =>
  (await diff(...versions)).effects.map(({ direction, subject, words }) => `${direction} ${subject}: ${words}`);
const set = Object.assign;

test.each<[string, Change]>([
  ["client bot: may now use the channel loans", ({ bot }) => bot.channels.push("loans")],
  ["client bot: may now call broadcast", ({ gateway }) => gateway.allow.push("broadcast")],
  [
    "client bot: may now link to https://bank.example.com/",
    ({ gateway }) => set(gateway, { links: "https://bank.example.com" }),
  ],
  ["client bot: may now link to any address", ({ gateway }) => delete gateway.links],
  ["the signer: its oldest TLS: from TLSv1.3 to TLSv1.2", ({ all }) => set(all.tls, { minVersion: "TLSv1.2" })],
  ["the signer: how long a record may stay unsigned", ({ all }) => set(all.audit, { checkpointInterval: "10m" })],
  ["client bot: may now send by push b.json", ({ gateway }) => gateway.approved.push.push("b.json")],
  ["client bot: its message rules are on trial", ({ gateway }) => set(gateway, { trial: true })],
  ["client bot: its message rules for contacts are on trial", ({ gateway }) => set(gateway, { trial: "contacts" })],
  ["client bot: may now call login", ({ gateway }) => gateway.allow.push("login")],
  ["client bot: may now show tel:021234567", ({ gateway }) => gateway.contacts.push("tel:02-123-4567")],
  ["client bot: may now show any phone number or LINE ID", ({ gateway }) => delete gateway.contacts],
  [
    "client bot: may now link to https://line.me/R/share",
    ({ gateway }) => gateway.links.push("https://line.me/R/share"),
  ],
  ["channel shop: its secret is now in s", ({ all }) => set(all.channels.shop, { secretFile: "s" })],
  ["client bot: its calls are no longer recorded", ({ gateway }) => delete gateway.record],
  ["client bot: its limit for push: from 600/1m to 700/1m", ({ gateway }) => set(gateway.limits, { push: "700/1m" })],
  ["client bot: its limit for push: from 600/1m to none", ({ gateway }) => delete gateway.limits],
  [
    "client bot: how long it sends while no signer answers: from 5m to no limit",
    ({ gateway }) => delete gateway.maxOffline,
  ],
  ["client bot: has no gateway rules any more", ({ bot }) => delete bot.gateway],
  ["client bot: may now connect from 10.0.0.0/8", ({ bot }) => set(bot, { from: "10.0.0.0/8" })],
  ["client bot: its longest token: from 1d to 2d", ({ bot }) => set(bot, { maxTokenTtl: "2d" })],
  [
    "client new: is added. Identity: cn:new. Channels: shop. Calls: ANY",
    ({ all }) => set(all.clients, { new: { identity: { cn: "new" }, channels: "shop" } }),
  ],
  ["the signer: may now trust the CAs in other.crt", ({ all }) => all.tls.clientCa.push("other.crt")],
  ["the signer: its lists of revoked certificates: from ca.crl to none", ({ all }) => delete all.tls.crl],
])("the gain %j is a loss the other way round", async (words, change) => {
  expect((await said(version(), version(change)))[0]).toContain(`gain ${words}`);
  if (!words.includes("no gateway")) expect((await said(version(change), version()))[0]).toMatch(/^loss/);
});

test.each<[string, Change]>([
  [
    "file a.json: has changed, so other messages are approved",
    ({ files }) => set(files, { "a.json": files["b.json"] }),
  ],
  ["file ca.crt: has changed", ({ files }) => set(files, { "ca.crt": "two" })],
  ["client bot: is now whoever has a certificate for dns:other", ({ bot }) => set(bot.identity, { dns: "other" })],
  ["the signer: moves its log to other", ({ all }) => set(all.audit, { dir: "other" })],
  ["channel shop: its clients now act for the channel ID 3", ({ all }) => set(all.channels.shop, { id: "3" })],
  [`block ${KEY}: is LIFTED`, ({ all }) => set(all, { unblocked: KEY })],
  [`block ${"b".repeat(64)}: is LIFTED`, ({ all }) => set(all, { unblocked: "b".repeat(64) })],
  [`block ${KEY}: is no longer in the file`, ({ all }) => delete all.revokedKeys],
  [`block ${BLOCK}: is no longer in the file`, ({ all }) => delete all.channels.loans.disabled],
  ["the signer: where it shows its status: from none to 0.0.0.0:9464", ({ all }) => set(all, { ops: "0.0.0.0:9464" })],
  ["the signer: where bots reach it", ({ all }) => set(all, { listen: "[::1:2]:8443" })],
  ["client bot: its limit for push: from 600/1m to 450/45s", ({ gateway }) => set(gateway.limits, { push: "450/45s" })],
  [`block ${POSTDATED}: is dated in the future`, ({ all }) => all.revokedKeys.push(POSTDATED)],
  ["client bot: its limit for push: from 600/1m to 1000/1d", ({ gateway }) => set(gateway.limits, { push: "1000/1d" })],
])("%j is a gain, and the only effect", async (words, change) => {
  expect(await said(version(), version(change))).toEqual([expect.stringContaining(`gain ${words}`)]);
});

test("gains come first, a spelling is no change, and a version that is not valid is refused", async () => {
  const mixed = version(({ all, bot, gateway }) => [
    set(all, { ops: "9464" }),
    set(bot, { maxTokenTtl: "1h" }),
    delete gateway.record,
  ]);
  expect((await said(version(), mixed)).map((line) => line.split(" ")[0])).toEqual(["gain", "loss", "other"]);
  const respelt = version(({ all, bot, gateway }) => [
    set(all, { revision: "abc" }),
    set(bot, { channels: "shop" }),
    gateway.allow.reverse(),
    set(gateway.limits, { push: ["600/min"] }),
  ]);
  expect(await said(version(), respelt)).toEqual([]);
  await expect(
    diff(
      version(),
      version(({ files }) => delete files["a.json"]),
    ),
  ).rejects.toThrow(AggregateError);
  await expect(
    diff(
      version(({ bot }) => set(bot, { chanels: [] })),
      version(),
    ),
  ).rejects.toThrow(AggregateError);
});

test("a group's first approved file narrows its messages, and may widen its links", async () => {
  const free = version(({ gateway }) => delete gateway.approved);
  expect((await said(free, version())).slice(0, 3)).toEqual([
    expect.stringContaining("gain client bot: may now send by push each link in a.json"),
    expect.stringContaining("gain client bot: may now send by push each contact in a.json"),
    "loss client bot: may now send by push only a.json",
  ]);
  expect((await said(version(), free))[0]).toBe("gain client bot: may now send by push any message");
  const unruled = version(({ gateway }) => [delete gateway.approved, delete gateway.links, delete gateway.contacts]);
  expect((await said(unruled, version())).join()).not.toContain("gain");
});

const withRules = (rules: object) => version(({ gateway }) => set(gateway, rules));

test("a wider trial is a gain, and so is a file that begins to excuse links", async () => {
  expect(await said(withRules({ trial: ["links"] }), withRules({ trial: ["contacts"] }))).toEqual([
    "gain client bot: its message rules for contacts are on trial, and refuse NOTHING",
    "loss client bot: its message rules for links are now enforced",
  ]);
  expect((await said(withRules({ trial: ["approved.push"] }), withRules({ trial: ["approved"] })))[0]).toMatch(/^gain/);
  expect((await said(withRules({ trial: ["approved"] }), version()))[0]).toMatch(/^gain .* each link in a.json/);
  expect(await said(withRules({ trial: true }), withRules({ trial: ["links", "contacts", "approved"] }))).toEqual([]);
});

test("a first list of links can add a contact, and a stricter rule on trial is said to refuse nothing", async () => {
  expect((await said(withRules({ links: undefined }), withRules({ links: ["tel:021234567"] })))[0]).toBe(
    "gain client bot: may now show tel:021234567",
  );
  expect(await said(withRules({ trial: "contacts" }), withRules({ trial: "contacts", contacts: [] }))).toEqual([
    "loss client bot: may no longer show @bank",
    "other client bot: its message rules for contacts are on trial, and refuse NOTHING",
  ]);
});

const rows = ({ most = 5, text = `\${oneof:a|b}`, flex = 2, colors = ["red"] } = {}) => ({
  type: "box",
  contents: [
    { $repeat: [1, most], $of: [{ type: "text", text, flex: { $number: [0, flex] }, color: { $oneOf: colors } }] },
  ],
});
const withFile = (content: string) => version(({ files }) => set(files, { "a.json": content }));

test.each([{ most: 6 }, { text: `\${oneof:a|b|c}` }, { flex: 3 }, { colors: ["red", null] }])(
  "a file that is wider by %j is a gain, and a loss the other way round",
  async (wider) => {
    const [narrow, wide] = [rows(), rows(wider)].map((message) => withFile(JSON.stringify(message)));
    expect(await said(narrow, wide)).toEqual([expect.stringMatching(/^gain file a.json: has changed.*, for bot$/)]);
    expect(await said(wide, narrow)).toEqual([
      "loss file a.json: has changed, so fewer messages are approved, for bot",
    ]);
  },
);

test("a file's line ends and indentation are no change, but a file that did not load is one", async () => {
  const compact = withFile(JSON.stringify(rows()));
  expect(await said(compact, withFile(JSON.stringify(rows(), null, 4).replaceAll("\n", "\r\n")))).toEqual([]);
  expect(await said(withFile(`${JSON.stringify(rows())},`), compact)).toEqual([expect.stringMatching(/^gain file/)]);
});

test("a channel's first kid is a gain, in diff and in a log, and a later one is not", async () => {
  const withKids = (...kids: (string | undefined)[]) =>
    version(({ all }) => set(all.channels.shop, { keys: kids.map((kid, index) => ({ file: `${index}.key`, kid })) }));
  expect(await said(withKids(undefined), withKids("k1"))).toEqual([
    "gain channel shop: can now sign, with its first kid: k1",
  ]);
  expect(await said(withKids("k1", undefined), withKids("k1", "k2"))).toEqual([expect.stringMatching(/^other/)]);
  const logged = { before: { kids: [null], secret: false }, after: { kids: ["k1"], secret: true } };
  expect(effectsOf({ kind: "channel", name: "shop", ...logged }).map(({ direction }) => direction)).toEqual([
    "gain",
    "gain",
  ]);
});

test("a listener whose name only looks like loopback is refused in a file, and is a gain in a log", async () => {
  const after = { listen: "127.example.com:8443" };
  await expect(
    diff(
      version(),
      version(({ all }) => set(all, after)),
    ),
  ).rejects.toThrow(AggregateError);
  expect(effectsOf({ kind: "signer", name: "signer", before: {}, after })).toMatchObject([{ direction: "gain" }]);
});

test("another HSM module is shown without its PIN, Redis without TLS is a gain, and a further CRL is no loss", async () => {
  const using = (module: string, scheme: string, crl: string[]) =>
    version(({ all }) => [
      set(all.channels.shop, { keys: [{ pkcs11: `pkcs11:object=a?module-path=${module}&pin-value=98765` }] }),
      set(all, { redis: { url: `${scheme}://redis.internal` } }),
      all.tls.crl.push(...crl),
    ]);
  expect(await said(using("/a.so", "rediss", []), using("/b.so", "redis", ["new.crl"]))).toEqual([
    expect.stringMatching(/^gain the signer: shares its limits through redis:/),
    expect.stringMatching(/^other the signer: its lists of revoked certificates/),
    "other channel shop: its keys are now pkcs11:object=a?module-path=/b.so&pin-value=HIDDEN",
  ]);
});

test("a CA's file that only the newer version has is a gain, but is not said to have changed", async () => {
  const bare = version(({ files }) => delete files["ca.crt"]);
  expect(await said(bare, version())).toEqual([
    expect.stringMatching(/^gain file ca.crt: is not beside the older version, so it may have changed/),
  ]);
});

test("whatever a changed log holds in a field, it is put into words", () => {
  const values = [
    null,
    1,
    "a",
    true,
    [null],
    [{}],
    { toString: 1 },
    { allow: 1, limits: { a: null }, approved: "a", links: [[]], contacts: 1, trial: [{}] },
  ];
  for (const kind of ["client", "channel", "signer", "ca", "messages", "serials", "other"]) {
    for (const field of [...Object.keys(FIELDS.client), "id", "subject", "sha256", "prefix", "crl", "constructor"]) {
      for (const value of values) {
        const changes = [
          { before: {}, after: { [field]: value } },
          { after: { [field]: value } },
          { before: { [field]: value }, after: {} },
        ];
        expect(() => changes.map((change) => effectsOf({ kind, name: "a", ...change }))).not.toThrow();
      }
    }
  }
});
