import { readFileSync } from "node:fs";
import { Ajv } from "ajv";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { jsonSchema } from "../../src/operator/check/json-schema.js";
import { parseSettings } from "../../src/signer/config/settings.js";
import { setUp } from "../support/site.js";

const fits = new Ajv({ strictTypes: false, strictRequired: false }).compile(jsonSchema());
const BASE = "tls: { cert: a, key: b, clientCa: c }\naudit: { dir: d }\n";
const bot = (fields: string) =>
  `channels: { shop: { id: 1 } }\nclients: { bot: { identity: { cn: 42 }, channels: shop, ${fields} } }`;

async function verdicts(text: string) {
  const { findings } = await parseSettings(text, "signer.yaml");
  return { signer: findings.problems.length === 0, schema: fits(parse(text)) };
}

test.each([
  "version: 1\nlisten: 8443\nassertionTtl: 600\nrevision: 1234567\nnotes: false",
  "channels:\nclients:\nrevokedKeys:\nblocked:\nunblocked:",
  `revokedKeys: ${"a".repeat(64)}\nredis: redis://a:1`,
  "redis: { url: 'rediss://a:1', ca: b }",
  "channels: { 7: { id: '1', keys: [{ file: a, kid: 5, created: 2026-11-03 }] } }",
  "x-note: 1\nshared: &a { channels: [], identity: { dns: a } }\nclients: { bot: { <<: *a } }",
  "x-a: &a { push: 1/1m }\nx-b: &b { shop: { id: 1 } }\nchannels: { <<: *b }\nclients: { bot: { identity: { dns: a }, channels: [], gateway: { limits: { <<: *a } } } }",
  bot("maxTokenTtl: 1 day, rateLimit: 5 per Second, from: 10.0.0.0/8, issued: "),
  bot("gateway: { allow: Push, links: 'tel:1', approved: { push: a.json }, record: true, maxOffline: 300 }"),
  bot(
    "gateway: { allow: [reply, 'post /v2/bot/user/{id}/linkToken'], limits: { PUSH: [1/1m, 2/1d], recipients: 1/h } }",
  ),
  bot("gateway: { allow: login, limits: { login: 1/1m }, contacts: [tel:021234567, '@a'], trial: true }"),
  bot("gateway: { contacts: '@a', trial: [Contacts, approved.push] }"),
  bot("gateway: { trial: links }"),
])("the signer and the schema both take %j", async (text) => {
  expect(await verdicts(`${BASE}${text}\n`), JSON.stringify(fits.errors)).toEqual({ signer: true, schema: true });
});

test.each([
  bot("maxTokenTTL: 1d"),
  bot("disabled: yes"),
  bot("gateway: { allow: [pushh] }"),
  bot("gateway: { limits: { pushh: 1/1m } }"),
  bot("gateway: { approved: { profile: a.json } }"),
  bot("gateway: { trial: yes }"),
  bot("gateway: { trial: [approved.profile] }"),
  bot("gateway: { contacts: [{ tel: 021234567 }] }"),
  "clients: { bot: { channels: [] } }",
  "channels: [shop]",
])("both refuse %j", async (text) => {
  expect(await verdicts(`${BASE}${text}\n`)).toEqual({ signer: false, schema: false });
});

test("it takes what the commands write, and each field has a description", async () => {
  const site = await setUp();
  await site.ok("client", "revoke", "order-bot");
  expect(await verdicts(readFileSync(site.config, "utf8"))).toEqual({ signer: true, schema: true });
  const lacking: string[] = [];
  JSON.stringify(jsonSchema(), (key, value) => {
    if (key === "properties") lacking.push(...Object.keys(value).filter((name) => !value[name].description));
    return value;
  });
  expect(lacking).toEqual([]);
});

test.each([
  ["contacts: [tel:021234567, @ourbank]", "a value that begins with @ needs quotes"],
  ["contacts: [021234567]", "contacts.0: not valid Give a phone number such as tel:021234567"],
  ["trial: [links, push]", "Give true, false, or a list of these: links, contacts, approved.reply"],
  ["allow: [GET /oauth2/v2.1/verify]", "in the group login"],
])("the signer says what is wrong with %j", async (field, words) => {
  const { findings } = await parseSettings(`${BASE}${bot(`gateway: { ${field} }`)}\n`, "signer.yaml");
  expect(findings.problems.map(({ message, hint }) => `${message} ${hint}`)).toEqual([expect.stringContaining(words)]);
});
