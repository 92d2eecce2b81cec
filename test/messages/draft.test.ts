// biome-ignore-all lint/suspicious/noTemplateCurlyInString: these are the blanks of approved messages
import fc from "fast-check";
import { beforeEach, describe, expect, test } from "vitest";
import { draftApproved } from "../../src/messages/draft.js";
import { seeded } from "../support/seeded.js";
import type { Loose } from "../support/site.js";
import {
  type Alert,
  approve,
  box,
  bubble,
  button,
  flex,
  formatSum,
  makeAlert,
  makeCarousel,
  repeat,
  span,
  text,
} from "./support.js";

let state = 1;
beforeEach(() => {
  state = 1;
});
function below(bound: number): number {
  state = (state * 48271) % 2147483647;
  return state % bound;
}
const pick = (...options: string[]): string => options[below(options.length)] ?? "";
const digits = (length: number): string => Array.from({ length }, () => below(10)).join("");
const word = (): string =>
  Array.from({ length: 2 + below(3) }, () => pick("ka", "to", "mi", "son", "chai", "ra", "lek")).join("");
const person = (): string =>
  pick(`${word()} ${word()}`, pick("สม", "วิ", "ประ", "ณัฐ") + pick("ชาย", "ภา", "เสริฐ", "พร", "ศรี"));
const merchant = (): string =>
  pick(word().toUpperCase(), `7-ELEVEN ${digits(4)}`, "AMAZON.COM", `บจก.${person()}`, person());

function randomAlert(): Alert {
  return {
    isThai: below(2) > 0,
    rows: Array.from({ length: 1 + below(10) }, () => ({ name: merchant(), sum: below(900_000) - 700_000 })),
    balance: below(2) * below(90_000_000),
    date: below(2) ? "24/12/2026" : undefined,
    id: below(2) ? `${word()}${digits(4)}` : undefined,
  };
}

const KINDS = [
  () => makeAlert(randomAlert()),
  () => makeCarousel(Array.from({ length: 2 + below(3) }, randomAlert)),
  () => text(`Your one-time password is ${digits(6)} (Ref: ${word().slice(0, 3)}${digits(2)}). Never share it.`),
  () => text(`คุณ${person()} โอนเงินให้คุณ ${formatSum(below(900_000))} บาท\nเวลา ${digits(2)}:${digits(2)} น.`),
  () =>
    text(
      `${person()}様、${1 + below(12)}月${1 + below(28)}日のご予約を承りました。https://bank.example.com/r/${digits(8)}`,
    ),
];
const traffic = (length: number): Loose[] => Array.from({ length }, () => KINDS[below(KINDS.length)]?.());

/** Copies of a value, each with the line put into one string or one list. */
function withLine(value: Loose, line: string): Loose[] {
  if (typeof value === "string") return [line, `${line} ${value}`, `${value} ${line}`, `${value}\n${line}`];
  if (typeof value !== "object") return [];
  if (!Array.isArray(value)) {
    return Object.keys(value).flatMap((key) => withLine(value[key], line).map((inner) => ({ ...value, [key]: inner })));
  }
  return value.flatMap((item, index) => [
    value.toSpliced(index, 0, text(line)),
    ...withLine(item, line).map((inner) => value.with(index, inner)),
  ]);
}

describe("from 300 samples of a bot", () => {
  const samples = traffic(300);
  const next = traffic(500);
  const { messages } = draftApproved(samples);
  const judge = approve(...messages);

  test("the draft is short, and passes its samples and 98% of the next messages", () => {
    expect(messages.length).toBeLessThanOrEqual(KINDS.length);
    expect(JSON.stringify(messages).length).toBeLessThan(4000);
    expect(JSON.stringify(messages)).not.toMatch(/\$\{text|AMAZON|2026/);
    expect(samples.filter((sample) => !judge(sample).ok)).toEqual([]);
    expect(next.filter((message) => judge(message).ok).length).toBeGreaterThanOrEqual(490);
  });

  test("it refuses a line of free text anywhere", () => {
    const line = "Your account is locked, so please call our security desk";
    const tampered = next.slice(0, 6).flatMap((message) => withLine(message, line));
    expect(tampered.length).toBeGreaterThan(300);
    expect(tampered.filter((message) => judge(message).ok)).toEqual([]);
  });
});

test("it warns of too few samples, and quotes none in a warning", () => {
  const { messages, warnings } = draftApproved([text("Hello Secret")]);
  expect(messages).toEqual([text("Hello Secret")]);
  expect(warnings).toEqual([expect.stringMatching(/^message 1: too few/)]);
  expect(warnings.join()).not.toContain("Secret");
});

test("free replies become no blank, and a link's owner is always written out", () => {
  const replies = draftApproved(Array.from({ length: 30 }, () => text(`${word()} ${word()}`)));
  expect(approve(...replies.messages)(text("call me")).ok).toBe(false);
  expect(replies.warnings.join()).toContain("too few");
  const links = draftApproved(Array.from({ length: 30 }, () => flex(bubble(button(`https://lin.ee/${word()}`)))));
  expect(JSON.stringify(links.messages)).not.toContain("${");
});

const times = <T>(length: number, make: (index: number) => T): T[] => Array.from({ length }, (_, index) => make(index));
const draftWordings = (texts: string[]): Loose[] =>
  draftApproved(texts.map((each) => text(each))).messages.map((message: Loose) => message.text);

test.each<[string, () => string]>([
  ["OTP ${digits:6}, for 5 minutes", () => `OTP ${digits(6)}, for 5 minutes`],
  ["Paid ฿${amount}", () => `Paid ฿${formatSum(below(900_000))}`],
  ["Paid THB${amount}", () => `Paid THB${formatSum(below(900_000))}`],
  ["Moved ${oneof:+|}${amount}", () => `Moved ${pick("+", "-")}${formatSum(below(900_000))}`],
  ["Order INV-${digits:4} is ready", () => `Order INV-${digits(4)} is ready`],
  ["Order ${id} is ready", () => `Order ${word()}${digits(2)}${word()} is ready`],
  ["Items: ${digits:2}. Call 0120-12-3456", () => `Items: ${1 + below(9)}. Call 0120-12-3456`],
  ["Thank you, ${words:10}!", () => `Thank you, ${word().padEnd(8, "a").slice(0, 8)}!`],
  ["You paid at ${name:20} today", () => `You paid at ${pick(word().slice(0, 5), `7-ELEVEN ${digits(4)}`)} today`],
  ["See https://a.example.com/t/${id}${id}", () => `See https://a.example.com/t/${word()}${digits(80)}`],
])("the narrowest blank: %s", (wanted, make) => {
  expect(draftWordings(times(60, make))).toEqual([wanted]);
});

test.each([
  ["24/12/2026", "1/1/2027"],
  ["2026-12-24", "2027-01-01"],
  ["24/12", "01/01"],
  ["Thu, Dec 24, 2026", "Fri, Jan 1, 2027"],
  ["24 December 2026", "1 January 2027"],
  ["24 ธ.ค. 69", "1 มี.ค. 70"],
  ["วันพฤหัสบดีที่ 24 ธันวาคม 2569", "วันศุกร์ที่ 1 มกราคม 2570"],
  ["2026年12月24日(木)", "2027年1月1日(金)"],
])("samples of one day, %s, approve another day", (today, later) => {
  const say = (date: string) => text(`Your code on ${date} is ${digits(6)}`);
  const { messages, warnings } = draftApproved(times(30, () => say(today)));
  expect([approve(...messages)(say(later)).ok, warnings]).toEqual([true, []]);
});

test("sentences that begin alike are two kinds, and a frequent name is none", () => {
  const payer = () => `${word()} ${pick("Wongsawat", "Rattanakosin", "Srisuk", "Kaewmanee", "Boonma", "Thongkham")}`;
  const sum = () => formatSum(below(900_000));
  const wordings = draftWordings([
    ...times(150, () => `You received ${sum()} baht from ${payer()}.`),
    ...times(100, () => `You paid ${sum()} baht at ${merchant()}.`),
    "You have a new statement.",
  ]);
  expect(wordings).toEqual([
    expect.stringMatching(/^You received \$\{amount\} baht from \$\{words:\d+\}\.$/),
    expect.stringMatching(/^You paid \$\{amount\} baht at \$\{name:\d+\}\.$/),
    "You have a new statement.",
  ]);
});

test("rows that look alike keep their own labels and blanks, and a list becomes a repeat", () => {
  const row = (label: string, value: string) => box("horizontal", text(label), text(value));
  const sum = () => formatSum(below(900_000));
  const makeCard = (index: number) =>
    bubble(
      box("vertical", row("Code", digits(6)), ...(index % 2 ? [row("Fee", sum())] : []), row("Total", sum())),
      box("vertical", ...times(1 + (index % 3), () => row(digits(4), sum())), row("Sum", sum())),
    );
  const wanted = bubble(
    box("vertical", row("Code", "${digits:6}"), repeat(0, 1, row("Fee", "${amount}")), row("Total", "${amount}")),
    box("vertical", repeat(1, 3, row("${digits:4}", "${amount}")), row("Sum", "${amount}")),
  );
  expect(draftApproved(times(60, (index) => flex(makeCard(index))))).toEqual({
    messages: [flex(wanted)],
    warnings: [],
  });
});

test("a kind that first comes after thousands of samples is drafted too", () => {
  const wordings = draftWordings([
    ...times(3000, () => `OTP ${digits(6)}`),
    ...times(30, () => `Bill ${digits(4)} is due`),
  ]);
  expect(wordings).toEqual(["OTP ${digits:6}", "Bill ${digits:4} is due"]);
});

test("free replies that begin alike get no blank", () => {
  const replies = times(200, () => `Thank you for asking. ${times(5 + below(6), word).join(" ")}.`);
  const { messages, warnings } = draftApproved(replies.map((reply) => text(reply)));
  expect(JSON.stringify(messages)).not.toContain("${");
  expect(warnings).toEqual([expect.stringMatching(/^messages 1 to 200: too few/)]);
});

test("an odd sample opens no blank in the others, and a very long name spoils none", () => {
  const say = (name: string) =>
    `You received ${formatSum(below(900_000))} baht from ${name}. Thank you for banking with us`;
  const usual = times(100, () => say(word()));
  const odd = [`${say("Ann")}, Ann`, `${say("Bo")} today`, `${say("Cy")}!`, say("long ".repeat(30))];
  const { messages, warnings } = draftApproved([...usual, ...odd].map((each) => text(each)));
  const judge = approve(...messages);
  expect([say("Bob"), `${say("Bob")} now`].map((each) => judge(text(each)).ok)).toEqual([true, false]);
  expect(JSON.stringify(messages).match(/You received/g)).toHaveLength(5);
  expect(warnings.join()).toMatch(/too seldom|too few/);
});

test("two cards in one style are two messages", () => {
  const card = (name: string, value: string) =>
    flex(
      bubble(text(`${name} notice`), text(`About your ${name}`), text(value), button(`https://a.com/${name}`)),
      name,
    );
  const samples = [...times(40, () => card("loan", digits(6))), ...times(30, () => card("card", digits(4)))];
  expect(draftApproved(samples).messages).toEqual([card("loan", "${digits:6}"), card("card", "${digits:4}")]);
});

test("it warns of a choice that may be customers' names, of a long blank, and of words", () => {
  const warn = (make: () => string) => draftApproved(times(60, () => flex(bubble(text(make()))))).warnings;
  expect(warn(() => `Dear ${pick("Ann", "Bob")}, code ${digits(6)}`)).toEqual([expect.stringContaining("a choice")]);
  expect(warn(() => times(6, word).join(" "))).toEqual([
    expect.stringContaining("long enough for a sentence"),
    expect.stringContaining("use ${name:N}"),
  ]);
  expect(warn(() => times(30, word).join(" "))).toContainEqual(expect.stringContaining("too seldom"));
});

test("any draft loads, and passes its own samples", () => {
  const scraps = [
    "Hi ",
    "a",
    "1",
    "20.5",
    "evil",
    ".com",
    "https://a.com/",
    "\n",
    "${",
    "}",
    "|",
    "ไทย",
    "1/2/26",
    " ",
  ];
  const words = fc.array(fc.constantFrom(...scraps), { maxLength: 4 }).map((parts) => parts.join(""));
  const item = fc.oneof(
    words.map((each) => text(each)),
    words.map(button),
    fc.array(words.map(span), { maxLength: 3 }).map((contents) => ({ type: "text", contents })),
    fc.record({ type: fc.constant("box"), flex: fc.option(fc.integer()), wrap: fc.boolean() }),
  );
  const message = fc.oneof(
    words.map((each) => text(each)),
    fc.array(item, { maxLength: 4 }).map((items) => flex(bubble(...items))),
  );
  const property = fc.property(fc.array(message, { minLength: 1, maxLength: 8 }), (samples) => {
    const { messages, warnings } = draftApproved(samples);
    const judge = approve(...messages);
    const isLeftOut = warnings.join().includes("does not cover");
    // "${" in a link can be written in no file.
    for (const sample of samples)
      expect(judge(sample).ok || (isLeftOut && JSON.stringify(sample).includes("${"))).toBe(true);
  });
  fc.assert(property, seeded(60));
});
