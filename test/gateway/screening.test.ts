import { expect, test } from "vitest";
import { parseCall } from "../../src/gateway/policy/rules.js";
import { Screening } from "../../src/gateway/policy/screening.js";
import { MessageRules } from "../../src/messages/rules.js";
import { text } from "../messages/support.js";
import type { Loose } from "../support/site.js";

function screen(trial_of: string[], body: string) {
  const rules = { allow: [], limits: {}, links: [], contacts: [], trial_of };
  const allowed: Loose = { rules, messageRules: new MessageRules(rules, {}) };
  const sampled: Loose[] = [];
  const samples: Loose = { add: (_: Loose, message: Loose) => sampled.push(message) };
  const report: Loose = {};
  const given: Loose = { held: Buffer.from(body), rest: undefined };
  const screened = new Screening(samples).screen(allowed, parseCall("POST", "/v2/bot/message/reply"), given, report);
  return { screened, report, sampled };
}

const MANY_LINKS = text([..."abcdefghijkl"].map((name) => `${name}.com`).join(" "));

test("an enforced rule refuses after more breaches on trial than are reported", async () => {
  const { screened, report, sampled } = screen(
    ["links"],
    JSON.stringify({ messages: [MANY_LINKS, text("081-234-5678")] }),
  );
  await expect(screened).rejects.toMatchObject({ reason: "contact_not_allowed" });
  expect([report.breach.place, sampled]).toEqual(["messages[1].text", []]);
});

test("each message that a trial would refuse is sampled once", async () => {
  const messages = [MANY_LINKS, text("Hello"), text("a.com")];
  const { screened, report, sampled } = screen(["links"], JSON.stringify({ messages }));
  await screened;
  expect([sampled, report.trialBreaches.length]).toEqual([[MANY_LINKS, text("a.com")], 8]);
});

test("a body that cannot be read passes only if each of its rules is on trial", async () => {
  await expect(screen(["links"], "text=a").screened).rejects.toMatchObject({ reason: "contact_not_allowed" });
  expect(String((await screen(["links", "contacts"], "text=a").screened).body.held)).toBe("text=a");
});
