import { expect, test } from "vitest";
import { parseSettings } from "../../../src/signer/config/settings.js";

async function warningsAbout(gateway: object): Promise<string[]> {
  const text = JSON.stringify({
    tls: { cert: "a", key: "b", clientCa: "c" },
    audit: { dir: "audit" },
    clients: { bot: { identity: { dns: "bot" }, channels: [], gateway } },
  });
  const { findings } = await parseSettings(text, "signer.yaml");
  expect(findings.problems).toEqual([]);
  return findings.warnings.map(({ message }) => message);
}

const approved = { push: "receipt.json" };

test.each([
  ["POST /v2/bot/coupon", "is not held"],
  ["POST /v2/bot/richmenu", "is not held"],
  ["PUT /liff/v1/apps/{id}", "is not held"],
  ["POST /v2/bot/message/pnp/templated/push", "is not held"],
  ["PUT /v3/not/in/the/table", "is not held"],
  ["rich-menu", "menu's picture"],
  ["POST /v2/bot/richmenu/{id}/content", "menu's picture"],
  ["PUT /v2/bot/channel/webhook/endpoint", "another server"],
  ["POST /v2/bot/message/narrowcast", "but broadcast is not"],
])("%s beside approved pushes gets one warning", async (entry, words) => {
  expect(await warningsAbout({ allow: [entry], approved })).toEqual([expect.stringContaining(words)]);
});

test.each([
  "reply",
  "POST /bot/pnp/push",
  "POST /v2/bot/message/validate/broadcast",
  "POST /v2/bot/richmenu/validate",
  "POST /v2/bot/user/{id}/linkToken",
  "GET /v3/not/in/the/table",
])("%s beside approved pushes gets none", async (entry) => {
  expect(await warningsAbout({ allow: [entry], approved })).toEqual([]);
});

test.each<[object, ...string[]]>([
  [{ allow: ["POST /v2/bot/message/pnp/templated/push"] }, "can push any message"],
  [{ allow: ["POST /message/v3/notifier/send"] }, "can push any message"],
  [{ allow: ["POST /message/v3/notifier/send", "webhook-settings"] }, "take their answers", "can push any message"],
  [{ allow: ["POST /message/v3/notifier/send"], links: [] }],
  [{ allow: ["login"], limits: { login: "5/1m" }, approved }],
  [{ allow: ["rich-menu"], contacts: [] }, "menu's picture"],
  [{ links: ["https://*.amazonaws.com"] }, "anybody can rent a host that https://*.amazonaws.com/ allows"],
  [{ links: ["https://*.core.windows.net", "https://*.bank.example.com"] }, "anybody can rent"],
  [{ links: ["https://bank.s3.amazonaws.com"] }],
  [{ links: [], approved, trial: "approved" }, "approved is on trial, and refuses NOTHING"],
  [{ approved, trial: ["approved.reply"] }, "approved.reply is on trial but is not set"],
  [{ links: [], trial: [] }],
])("%j gets just these warnings", async (gateway, ...words) => {
  expect(await warningsAbout(gateway)).toEqual(words.map((each) => expect.stringContaining(each)));
});
