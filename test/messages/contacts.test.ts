// biome-ignore-all lint/suspicious/noTemplateCurlyInString: these are the blanks of approved messages
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { parseContactEntry } from "../../src/messages/contact-list.js";
import {
  type Contact,
  findContacts,
  findFilledContacts,
  findShownContacts,
  listContacts,
} from "../../src/messages/contacts.js";
import { shownLinks } from "../../src/messages/text-links.js";
import { seeded } from "../support/seeded.js";
import { approve, bubble, button, flex, oneOf, repeat, send, span, spans, text } from "./support.js";

const all = (findings: Iterable<Contact | undefined>) => [...findings].filter((each) => each !== undefined);
const found = (words: string) => all(findContacts(words)).map(({ start, end }) => words.slice(start, end));

describe("contacts", () => {
  test.each([
    ["โทร 081-234-5678 ค่ะ", "081-234-5678"],
    ["โทร๐๘๑๒๓๔๕๖๗๘ครับ", "๐๘๑๒๓๔๕๖๗๘"],
    ["0 2123 4567 24 ชม.", "0 2123 4567"],
    ["お電話は０３ー１２３４ー５６７８へ", "０３ー１２３４ー５６７８"],
    ["(0120) 123-456", "0120) 123-456"],
    ["😀 𝟎𝟖𝟏\u200b234.5678!", "𝟎𝟖𝟏\u200b234.5678"],
    ["+44 20 7946 0958", "+44 20 7946 0958"],
    ["call_081_234_5678", "081_234_5678"],
    ["1.TEL0912345678", "0912345678"],
    ["แอดไลน์ @bankhelp", "@bankhelp"],
    ["LINE＠Bank_Help.", "＠Bank_Help"],
    ["แอด LINE@bank.helpdesk", "@bank.helpdesk"],
  ])("%j has one", (words, contact) => expect(found(words)).toEqual([contact]));

  test.each([
    "09-12-2026 10:30, 2026-08-12 345678, 01/02/2026 08:15:00",
    "1,081,234,567.00 or +4520123456.50 or 0.81234567 BTC",
    "TX0812345678, 0812345678f, 10812345678, 0000000001, 〒060-0001",
    "help@example.com, 3 @100, https://bank.example.com/@12ab/0812345678",
  ])("%j has none", (words) => expect(found(words)).toEqual([]));

  test("a listed contact is allowed in any spelling, also from the links", () => {
    const listed = listContacts(["tel:02-123-4567", "@OurBank"], ["tel:+81312345678", "https://a.com"]);
    const words = "+66 2 123 4567 / +66 (0)2 123 4567 / 03-1234-5678 / 021234568 / @ourbank / @ourbank2";
    const unlisted = all(findContacts(words, listed)).map(({ start, end }) => words.slice(start, end));
    expect(unlisted).toEqual(["021234568", "@ourbank2"]);
  });

  test.each(["021234567", "tel:", "tel:abc", "@", "@a b", "https://a.com"])("%j is no entry", (entry) => {
    expect(parseContactEntry(entry).ok).toBe(false);
  });

  test.each([
    ["https://line.me/R/share?text=call%20081-234-5678", 1],
    ["tel:0812345678", 1],
    ["https://line.me/R/ti/p/@bank", 0],
  ])("the address %s has %d", (uri, count) => {
    expect(all(findShownContacts({ place: undefined, text: uri, isAddress: true }, new Set()))).toHaveLength(count);
  });

  test.each([
    [text("OTP ${digits:6} (Ref: ${id})"), text("OTP 123456 (Ref: call-081-234-5678)"), 1],
    [
      text("Call 02-123-4567 or @ourbank about ${digits:10}, ${words:9}"),
      text("Call 02-123-4567 or @ourbank about 0812345678, Ann"),
      0,
    ],
    [text("OTP ${digits:6} (${id})"), text("OTP 023456 (1234)"), 0],
    [text("OTP ${digits:6} (${id})"), text("OTP 021234 (081-234-5678)"), 1],
    [text("${digits:2}.${digits:2} ${amount}"), text("09.30 125000.00"), 0],
    [flex(bubble(button("https://a.com/shares/${id}"))), flex(bubble(button("https://a.com/shares/0812345678"))), 0],
    [text("Add @${id}"), text("Add @evil"), 1],
    [spans(repeat(1, 2, span("${id}"))), spans(span("08123"), span("45678")), 1],
    [
      flex(bubble(button("https://line.me/R/share?text=${id}"))),
      flex(bubble(button("https://line.me/R/share?text=0812345678"))),
      1,
    ],
  ])("in an approved message, only what the bot chose freely is judged (%#)", (approved, sent, count) => {
    const verdict = approve(approved)(sent);
    expect(verdict.ok && verdict.texts.flatMap((each) => all(findFilledContacts(each, new Set()))).length).toBe(count);
  });
});

describe("names", () => {
  const paid = approve(text("Paid at ${name:40}. Call 02-123-4567"));

  test.each([
    ["AMAZON.COM", "AMAZON COM"],
    ["MR.DIY", "MR DIY"],
    ["บจก.ไทย ยูเนี่ยน", "บจก ไทย ยูเนี่ยน"],
    ["7-ELEVEN 0123", "7-ELEVEN 0123"],
    ["Mr.Smith https://evil.com/a", "Mr.Smith https   evil com a"],
    ["โทร 081-234-5678", "โทร xxx-xxx-xxxx"],
    ["081.234.5678", "xxx xxx xxxx"],
    ["แอดไลน์ @bankhelp", "แอดไลน์  bankhelp"],
    ["\u202eAnn", " Ann"],
  ])("%j is sent as %j", (name, harmless) => {
    expect(send(paid, text(`Paid at ${name}. Call 02-123-4567`))).toEqual(
      text(`Paid at ${harmless}. Call 02-123-4567`),
    );
  });

  const anyName = text("${name:60}");
  const rows = (last: string) => flex(bubble(repeat(1, 9, anyName), repeat(0, 1, text(last))));

  test.each([
    [[rows("Call 02-123-4567")], flex(bubble(text("TOPS"), text("Call 02-123-4567")))],
    [[rows("Fee ${amount}: a.com/r/${id}")], flex(bubble(text("TOPS"), text("Fee 1.50: a.com/r/a1")))],
    [[text(oneOf("${name:60}", "Code ${digits:10}"))], text("Code 0812345678")],
    [[anyName, text("${name:9}. Not you? Call 02-123-4567")], text("TOPS. Not you? Call 02-123-4567")],
  ])("a name takes nothing that a row, a choice or a file spells out (%#)", (files, message) => {
    expect(send(approve(...files), message)).toEqual(message);
  });

  test("a name that looks like another file's reference is still made harmless", () => {
    expect(send(approve(text("${id}"), anyName), text("081-234-5678"))).toEqual(text("xxx-xxx-xxxx"));
  });

  test("a verdict alone changes nothing, as a trial needs", () => {
    const message = text("Paid at A.COM. Call 02-123-4567");
    expect([paid(message).ok, message.text]).toEqual([true, "Paid at A.COM. Call 02-123-4567"]);
  });

  test.each([
    ["${name:20} ${amount}", "SHOP 08123 45678", "SHOP xxxxx 45678"],
    ["${words:9} ${name:20}", "Ann A.COM TH", "Ann A COM TH"],
    ["${name:9}no", "evil.no", "evil no"],
    ["Mr.${name:9}", "Mr.Kim", "Mr. im"],
    ["${name:1}${amount}", "+66812345678", "x66812345678"],
  ])("%j cannot join the text beside it", (approved, sent, harmless) => {
    expect(send(approve(text(approved)), text(sent))).toEqual(text(harmless));
  });

  test("any name within its length is sent, and then holds no link or contact", () => {
    const scraps = [
      "evil",
      "com",
      "https://",
      "081",
      "234",
      "5678",
      "๐๘๑",
      "+66",
      "xxx",
      "ไทย",
      "😀",
      "\ud800",
      "203.0.113.9",
    ];
    const name = fc
      .array(fc.constantFrom(...scraps, ..."./:@ -。．＠⒈\u200b\u202e\ufeff\t"), { maxLength: 7 })
      .map((parts) => parts.join(""));
    const around = fc.constantFrom("", " ", "คุณ", "様", "Mr.", "@", "-", "com", "08");
    const property = fc.property(around, name, name, around, (before, first, second, after) => {
      const make = (one: string, two: string) => spans(span(before + one), span(two + after));
      fc.pre(found(before + after).length === 0 && shownLinks(before + after).next().done === true);
      const judge = approve(make("${name:80}", "${name:80}"));
      const [one, two] = send(judge, make(first, second)).contents.body.contents[0].contents;
      const shown = one.text + two.text;
      expect([shown.length, [...shownLinks(shown)], found(shown)]).toEqual([
        (before + first + second + after).length,
        [],
        [],
      ]);
    });
    fc.assert(property, seeded(400));
  });
});
