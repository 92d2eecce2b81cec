// biome-ignore-all lint/suspicious/noTemplateCurlyInString: these are the blanks of approved messages
import { readFileSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { parseCall } from "../../src/gateway/policy/rules.js";
import { MessageRules } from "../../src/messages/rules.js";
import { seeded } from "../support/seeded.js";
import type { Loose } from "../support/site.js";
import { APPROVED_ALERTS, bubble, button, flex, makeAlert, text } from "./support.js";

const BANK = "https://bank.example.com";
const PUSH = parseCall("POST", "/v2/bot/message/push");
const REPLY = parseCall("POST", "/v2/bot/message/reply");
const FILES = {
  "alert.json": APPROVED_ALERTS,
  "otp.json": [text("OTP ${digits:6} (Ref: ${id})")],
  "paid.json": [text("Paid at ${name:40}")],
  "help.json": [text("Call 02-999-9999 or see help.example.net")],
};
const EVERY_RULE = { links: [BANK], contacts: ["tel:021234567", "@ourbank"], approved: { push: Object.keys(FILES) } };
const withTrial = (...trial_of: string[]) => new MessageRules({ ...EVERY_RULE, trial_of }, FILES);

const findBreaches = (rules: MessageRules, body: Loose, call = PUSH) =>
  [...rules.breaches(call, body)].filter((breach) => breach !== undefined);

/** The first breach that is enforced, those on trial, and the messages as they are afterwards. */
function judge(rules: MessageRules, message: Loose, call = PUSH) {
  const messages = [structuredClone(message)];
  const breaches = findBreaches(rules, { to: "U1", messages }, call);
  return {
    refusal: breaches.find(({ isTrial }) => !isTrial)?.verdict,
    trial: breaches.filter(({ isTrial }) => isTrial).map(({ verdict }) => verdict),
    sent: messages[0],
  };
}

describe("with every rule enforced", () => {
  const rules = withTrial();

  test.each([
    ["AMAZON.COM", "AMAZON COM"],
    ["MR.DIY", "MR DIY"],
    ["บจก.ไทย ยูเนี่ยน", "บจก ไทย ยูเนี่ยน"],
    ["7-ELEVEN 0123", "7-ELEVEN 0123"],
    ["โทร 081-234-5678", "โทร xxx-xxx-xxxx"],
    ["แอดไลน์ @bankhelp", "แอดไลน์  bankhelp"],
  ])("an alert for the merchant %j is sent with %j", (name, harmless) => {
    const alert = (each: string) => makeAlert({ isThai: true, rows: [{ name: each, sum: -12_550 }], id: "a1" });
    expect(judge(rules, alert(name))).toEqual({ refusal: undefined, trial: [], sent: alert(harmless) });
  });

  test.each([
    ["โทร 081-234-5678", "contact_not_allowed"],
    ["0812345678", "contact_not_allowed"],
    ["แอดไลน์ @bankhelp", "contact_not_allowed"],
    ["โทร ๐๒-๑๒๓-๔๕๖๗ หรือแอดไลน์ @OurBank", undefined],
    ["ยอด 1,250.50 บาท 09-12-2026 10:30", undefined],
  ])("the free reply %j gets %s", (words, verdict) => expect(judge(rules, text(words), REPLY).refusal).toBe(verdict));

  test("a number in an id is refused under contacts, and only there", () => {
    const otp = text("OTP 123456 (Ref: call-081-234-5678)");
    expect(judge(rules, otp).refusal).toBe("contact_not_allowed");
    expect(judge(new MessageRules({ approved: EVERY_RULE.approved }, FILES), otp).refusal).toBeUndefined();
  });

  test("a file's own link and number need no entry, and null is absent", () => {
    const help = { ...FILES["help.json"][0], quickReply: null };
    expect(judge(rules, help).refusal).toBeUndefined();
    const open = flex(bubble({ type: "button", action: { ...button(BANK).action, altUri: null } }));
    expect(judge(rules, open, REPLY).refusal).toBeUndefined();
  });

  test("any name within its length is sent", () => {
    const scrap = fc.constantFrom("evil", "com", "https://", "081", "2345678", "๐๘๑", "+66", ..."./:@ -。\u202e+");
    const property = fc.property(fc.array(scrap, { maxLength: 5 }), fc.integer(), (scraps, sum) => {
      const alert = makeAlert({ isThai: false, rows: [{ name: scraps.join(""), sum }] });
      const { refusal, sent } = judge(rules, alert);
      expect([refusal, judge(rules, sent, REPLY).refusal]).toEqual([undefined, undefined]);
    });
    fc.assert(property, seeded(300));
  });

  test("a refusal names the file, the place and what was wanted, and its reason has none of the message", () => {
    const [miss] = findBreaches(rules, { messages: [text("Paid at A"), text("OTP 7654321 (Ref: a)")] });
    expect(miss).toMatchObject({ place: "messages[1].text", messageIndex: 1 });
    expect(miss?.reason).toMatch(/otp\.json\. Blank 1, "\$\{digits:6\}", is given 7 characters.*approved\.push\.$/);
    const [link, contact] = findBreaches(rules, { messages: [text("secret@gmail.com 081-234-5678")] }, REPLY);
    expect(link?.advice).toContain("add mailto:secret@gmail.com to gateway.links");
    expect([miss, link, contact].map((each) => each?.reason).join()).not.toMatch(/7654321|secret|5678/);
  });

  test.each(["liffAccessToken", "userAccessToken"])("%s is no shown text", (field) => {
    const token = "eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiIxIn0.to-0812345678";
    const unknown = parseCall("POST", "/message/v9/new");
    expect(findBreaches(rules, { [field]: token }, unknown)).toEqual([]);
    expect(findBreaches(rules, { params: { [field]: token } }, unknown)).toHaveLength(2);
  });
});

test("the manual's Flex example approves its rows, and its refusal is the real one", () => {
  const page = readFileSync(new URL("../../docs/message-rules.md", import.meta.url), "utf8");
  const [receipt, rows] = [...page.matchAll(/```json\n([^`]*)```/g)].map(([, json]) => JSON.parse(json ?? ""));
  const rules = new MessageRules({ approved: { push: ["receipt.json"] } }, { "receipt.json": [receipt, rows] });
  const alert = (name: string) =>
    flex(bubble(text("Your payments"), text(`${name} +5`), text("A -1.50")), "New payments");
  expect(judge(rules, alert("MR.DIY"))).toEqual({ refusal: undefined, trial: [], sent: alert("MR DIY") });
  const [breach] = findBreaches(rules, { messages: [text(`You received 5 baht from ${"a".repeat(52)}.`)] });
  expect(page.replaceAll("\n", " ")).toContain(`Refused at ${breach?.place}. ${breach?.advice}`);
});

describe("a trial", () => {
  const BREAKS_ALL = text("See evil.com or call 081-234-5678");

  test.each([
    [["approved.push"], "link_not_allowed", ["not_approved"]],
    [["approved", "links"], "contact_not_allowed", ["not_approved", "link_not_allowed"]],
    [["links", "contacts"], "not_approved", ["link_not_allowed", "contact_not_allowed"]],
    [["approved.reply"], "not_approved", []],
    [["approved", "links", "contacts"], undefined, ["not_approved", "link_not_allowed", "contact_not_allowed"]],
  ])("of %j leaves the other rules in force", (names, refusal, trial) => {
    expect(judge(withTrial(...names), BREAKS_ALL)).toMatchObject({ refusal, trial });
    expect(withTrial(...names).unreadable(PUSH, "")).toMatchObject(
      refusal ? { verdict: refusal, isTrial: false } : { isTrial: true },
    );
  });

  test("of every rule changes nothing, and reports only what would be refused", () => {
    const rules = new MessageRules({ ...EVERY_RULE, trial: true }, FILES);
    for (const message of [text("Paid at AMAZON.COM"), ...FILES["help.json"]]) {
      expect(judge(rules, message)).toEqual({ refusal: undefined, trial: [], sent: message });
    }
  });

  test("a file on trial excuses nothing from the rules that are enforced", () => {
    const rules = withTrial("approved.push");
    expect(judge(rules, text("Paid at evil.com")).refusal).toBe("link_not_allowed");
    expect(judge(rules, text("Paid at 081-234-5678")).refusal).toBe("contact_not_allowed");
    expect(judge(rules, FILES["help.json"][0]).refusal).toBe("link_not_allowed");
  });

  test.each([
    [{ messages: [...Array(5).fill(text("Hi")), text("evil.com")] }],
    [{ messages: text("evil.com") }],
    [{ messages: [text("Paid at A")], caption: "evil.com" }],
    [[text("evil.com")]],
  ])("of approval hides no link in a body of the wrong shape (%#)", (body) => {
    expect(findBreaches(withTrial("approved"), body).filter(({ isTrial }) => !isTrial)).toMatchObject([
      { host: "evil.com" },
    ]);
  });
});
