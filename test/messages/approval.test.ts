// biome-ignore-all lint/suspicious/noTemplateCurlyInString: these are the blanks of approved messages
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { parseApproved } from "../../src/messages/approved.js";
import { approvesMore } from "../../src/messages/compare.js";
import { shownLinks } from "../../src/messages/text-links.js";
import { seeded } from "../support/seeded.js";
import type { Loose } from "../support/site.js";
import {
  APPROVED_ALERTS,
  approve,
  bubble,
  button,
  flex,
  makeAlert,
  makeCarousel,
  oneOf,
  repeat,
  send,
  span,
  spans,
  text,
} from "./support.js";

const list = (...items: Loose[]) => ({ type: "list", items });
const link = (uri: Loose) => flex(bubble(button(uri)));

describe("a bank's alert", () => {
  const judge = approve(...APPROVED_ALERTS);
  const rows = (length: number) =>
    Array.from({ length }, (_, index) => ({ name: "7-ELEVEN 0123", sum: 90_000 * (index - 3) }));

  test("it and its carousel are two short messages, for each length, language and optional part", () => {
    expect(JSON.stringify(APPROVED_ALERTS).length).toBeLessThan(2000);
    for (let variant = 0; variant < 160; variant++) {
      const alert = {
        rows: rows(1 + (variant >> 4)),
        isThai: (variant & 1) > 0,
        balance: variant & 2,
        date: variant & 4 ? "24/12/2026" : undefined,
        id: variant & 8 ? "a1" : undefined,
      };
      expect(send(judge, makeAlert(alert))).toEqual(makeAlert(alert));
      expect(judge(makeCarousel([alert, { isThai: true, rows: rows(2) }]))).toMatchObject({ ok: true, file: "1.json" });
    }
  });

  test("a row too many or too few is refused", () => {
    expect(judge(makeAlert({ isThai: false, rows: rows(11) })).at).toMatch(/^message.contents.body.contents\[11\]/);
    expect(judge(makeAlert({ isThai: false, rows: [] })).at).toBe("message.contents.body.contents[1]");
    expect(judge(makeCarousel(Array(13).fill({ isThai: false, rows: rows(1) })))).toMatchObject({
      file: "1.json",
      at: "message.contents.contents[12]",
    });
  });
});

describe("forms", () => {
  test.each([
    ["Paid ${amount}${words:20}", "Paid 100. Thank you", true],
    ["${amount}-${id}", "100-2024-abc", true],
    ["${oneof:a|ab|}${oneof:bc|}", "abc", true],
    ["${oneof:a|b}", "", false],
    ["${oneof:$}{x}", "${x}", true],
    ["${words:1}${text:1}", "😀", true],
    ["${name:1}${name:1}", "😀😀😀", false],
    ["${name:9}", "a\nb", false],
  ])("%j and %j: %s", (approved, sent, isSent) => expect(approve(text(approved))(text(sent)).ok).toBe(isSent));

  test("null counts as absent, in the message and in the file", () => {
    const judge = approve(text("Hi", { sender: null, size: oneOf(null, "sm") }));
    expect(judge(text("Hi", { quickReply: null, altUri: null })).ok).toBe(true);
    expect(judge(text("Hi", { size: "sm", quoteToken: "q" })).ok).toBe(true);
    expect(judge(text("Hi", { sender: {} })).at).toBe("message.sender");
    expect(judge(text(null)).at).toBe("message.text");
    expect(judge(text("Hi", { quoteToken: { text: "x" } })).at).toBe("message.quoteToken");
  });

  test("$number serves for an emoji's index, and the file that needs it is known", () => {
    const thanks = (name: string, index: Loose) => text(`Thanks ${name} $`, { emojis: [{ index, emojiId: "001" }] });
    const approved = thanks("${words:20}", { $number: [8, 28] });
    expect([8, 28, 7, 29, "9"].map((index) => approve(approved)(thanks("Ann", index)).ok)).toEqual([
      true,
      true,
      false,
      false,
      false,
    ]);
    expect([thanks("${words:20}", 11), approved].map((each) => parseApproved(each).hasFixedEmojiIndex)).toEqual([
      true,
      false,
    ]);
  });

  test("${words} holds no symbol that shows a digit", () => {
    const judge = approve(text("${words:1}"));
    const all = Array.from({ length: 0x20000 }, (_, code) => String.fromCodePoint(code));
    expect(all.filter((each) => /\p{N}|🔟/u.test(each.normalize("NFKC")) && judge(text(each)).ok)).toEqual([]);
  });

  test("of two choices that fit, the one with its own link or a name is taken", () => {
    expect(approve(text(oneOf("${words:20}", "See a.com")))(text("See a.com")).ok).toBe(true);
    expect(send(approve(text(oneOf("${words:20}", "${name:20}"))), text("A.COM")).text).toBe("A COM");
  });

  test.each([
    [text(repeat(1, 2, "a")), "form that is not known"],
    [text({ $oneof: ["a"] }), "form that is not known"],
    [text(oneOf()), "form that is not known"],
    [list({ ...repeat(1, 2, "a"), note: "x" }), "form that is not known"],
    [list(repeat(2, 1, "a")), "has no range"],
    [list(repeat(0.5, 1, "a")), "no count"],
    [list(repeat(1, 2)), "repeats nothing"],
    [list(oneOf(null, "a")), "null as a choice"],
    [list({ type: oneOf("a", "b") }), "cannot vary"],
    [list(repeat(0, 30, repeat(0, 30, "a"))), "over 500 items"],
    [text(oneOf(...Array(501).keys())), "too many choices"],
    [text("${name:1001}"), "not known"],
    [text(`\${oneof:a|${"b".repeat(2000)}}`), "has a choice of over"],
    [spans(span("https://bank"), span({ $number: [1, 9] }), span(".com")), "over several spans"],
    [text("${oneof:a.com|b}"), "has a link in"],
    [link("https://${oneof:a|b}.bank.com"), "scheme or host"],
    [link(oneOf("https://a.com", "https://${id}.com")), "scheme or host"],
    [link("https://a.com/${name:9}"), "a name in a link"],
    [link("https://a.com/${oneof:..|x}/y"), "a choice there"],
    [link("https://access.line.me/oauth2/v2.1/authorize?client_id=1&redirect_uri=${id}"), "names an account"],
    [spans(span("evil."), repeat(0, 1, span("com"))), "over several spans"],
  ])("a file that is not fit is refused at load (%#)", (message, cause) => {
    expect(() => parseApproved(message)).toThrow(cause);
  });

  test("a text is checked as an address too, if it also stands as one", () => {
    const both = flex(bubble(text("${id}"), text(oneOf("a", "b")), button("${id}")));
    expect(() => parseApproved(both)).toThrow("contents[2].action.uri has a blank in a link's scheme or host");
  });

  test("a file that version 0.3.0 would misread is known", () => {
    const login = link("https://access.line.me/oauth2/v2.1/authorize?client_id=1&redirect_uri=x&state=${id}");
    const newer = [
      text("${name:9}"),
      text("${oneof:a}"),
      text(oneOf("a")),
      text({ $number: [1, 2] }),
      list(repeat(1, 1, 1)),
      login,
    ];
    for (const message of newer) expect(parseApproved(message).usesNewForms).toBe(true);
    expect(parseApproved(text("https://shop.line.me/@bank、${text:9} ${amount} https://a.com/${id}"))).toMatchObject({
      usesNewForms: false,
      hasFreeText: true,
    });
  });

  test("text and fields of version 0.3.0 that look like the new forms mean what they did", () => {
    const older = text('{"$oneOf": ["a"]} $repeat {name:9} $ {oneof:a|b}', { $ref: 1, oneOf: ["a"], repeat: [1, 2] });
    expect([parseApproved(older).usesNewForms, approve(older)(older).ok]).toEqual([false, true]);
    expect(approve(older)({ ...older, oneOf: "a" }).ok).toBe(false);
  });

  test("the work grows with the body, however repeats and blanks could be split", () => {
    const nest = (depth: number): Loose => (depth === 0 ? "a" : [repeat(0, 2, repeat(0, 2, nest(depth - 1)))]);
    const fill = (depth: number): Loose => (depth === 0 ? "a" : Array(4).fill(fill(depth - 1)));
    const nested = approve(list(nest(6)))(list(fill(6)));
    expect(nested.ok).toBe(true);
    expect(nested.pauses).toBeGreaterThan(2);
    expect(nested.pauses).toBeLessThan(40);
    const split = approve(text(`${"${text:5000}".repeat(50)}!`))(text("a".repeat(30_000)));
    expect([split.ok, split.pauses > 10, split.pauses < 100]).toEqual([false, true, true]);
  });
});

describe("a miss", () => {
  const judge = approve(
    text("Your code is ${digits:6}."),
    text("Hello ${words:5}, you paid ${amount} baht"),
    text("${words:5} sent you a gift"),
  );

  test.each([
    ["Hello Secretive, you paid 5 baht", "1.json", 'Blank 1, "${words:5}", is given 9 characters, and holds 5.'],
    ["Hello Se9, you paid 5 baht", "1.json", 'Blank 1, "${words:5}", must hold one line with no digit.'],
    [
      "Hello Ann, you paid 0999 baht",
      "1.json",
      'Blank 2, "${amount}", must hold a sum, such as 1,250.50, with no leading zero.',
    ],
    ["Hello Ann, you paid 5 secret", "1.json", `The text after blank 2, "\${amount}", is not the file's.`],
    ["Secretive sent you a gift", "2.json", 'Blank 1, "${words:5}", is given 9 characters, and holds 5.'],
    ["Your code: secret", "0.json", 'The file has "Your code is ${digits:6}." there.'],
  ])("%j names the nearest file, the blank and why", (sent, file, reason) => {
    expect(judge(text(sent))).toMatchObject({ ok: false, file, at: "message.text", reason });
  });

  test("it lists the extra fields, by their names if those are plain", () => {
    const miss = approve(flex(bubble(text("Hi"))))(flex(bubble(text("Hi", { wrap: false, flex: 0, "PIN 1234": 1 }))));
    expect(miss).toMatchObject({
      at: "message.contents.body.contents[0].wrap",
      reason: expect.stringContaining("extra: wrap, flex, *."),
    });
  });

  test("it gives the choices, and says if nothing is approved", () => {
    expect(approve(text("Hi", { size: oneOf("sm", "md", null) }))(text("Hi", { size: "xl" }))).toMatchObject({
      reason: 'The file has "sm" or "md" or nothing there.',
    });
    expect(approve()(text("Hi"))).toMatchObject({ ok: false, file: undefined, at: "message" });
  });
});

describe("links", () => {
  test.each([
    [spans(repeat(1, 3, span("${words:5}"))), spans(span("evil"), span("."), span("com"))],
    [spans(repeat(1, 3, span("com."))), spans(span("com."), span("com."))],
    [spans(span("evil."), repeat(0, 1, span(" ")), span("com")), spans(span("evil."), span("com"))],
    [text("${oneof:evil.|x}${oneof:com|y}"), text("evil.com")],
    [text("https://a.com/r ${text:30}"), text("https://a.com/r https://a.com/r")],
    [link("https://a.com/?q=${text:30}"), link("https://a.com/?q=1&next=evil")],
  ])("a filling or a repeat that adds a link is refused (%#)", (approved, sent) => {
    expect(approve(approved)(sent)).toMatchObject({ ok: false, reason: expect.stringContaining("adds a link") });
  });

  test("a span that is left out uncovers no link with a blank for its owner", () => {
    const judge = approve(spans(span("${id}.com"), repeat(0, 1, span("ment"))));
    expect(judge(spans(span("xblank0x.com"))).ok).toBe(false);
  });

  test("the file's own links pass, in a repeated span or over fixed spans", () => {
    const own = [span("https://a.com/${oneof:th|en}/${id} "), span("https://a.com/th/1 ")];
    expect(approve(spans(repeat(1, 2, own[0])))(spans(own[1], own[1])).ok).toBe(true);
    expect(approve(spans(span("https://a."), span("com/${id}")))(spans(span("https://a."), span("com/1"))).ok).toBe(
      true,
    );
  });

  test("any filling or repeat of spans adds no link", () => {
    const scrap = fc.constantFrom("evil", ".", "com", " ", "。", "https://", "．", "\u200b", "/", "1");
    const kind = fc.constantFrom("fixed", "${text:20}", "${name:20}", "${words:20}", "oneof");
    const item = fc.record({ kind, scraps: fc.array(scrap, { minLength: 1, maxLength: 3 }), times: fc.nat(2) });
    let passed = 0;
    const property = fc.property(fc.array(item, { minLength: 1, maxLength: 4 }), (items) => {
      const written = items.map(
        ({ kind, scraps }) =>
          ({ fixed: scraps.join(""), oneof: `\${oneof:${scraps.join("")}|}` })[kind as string] ?? kind,
      );
      fc.pre(written.every((each) => shownLinks(each).next().done));
      let judge: ReturnType<typeof approve>;
      try {
        judge = approve(spans(...written.map((each) => repeat(0, 2, span(each)))));
      } catch (error) {
        return void expect(error).toHaveProperty("hint");
      }
      const sent = send(
        judge,
        spans(...items.flatMap(({ scraps, times }) => Array(times).fill(scraps.join("")).map(span))),
      );
      if (!sent) return;
      passed++;
      expect([...shownLinks(sent.contents.body.contents[0].contents.map((each: Loose) => each.text).join(""))]).toEqual(
        [],
      );
    });
    fc.assert(property, seeded(400));
    expect(passed).toBeGreaterThan(100);
  });
});

describe("any file", () => {
  const letter = fc.constantFrom("a", "b", "c");
  const { items } = fc.letrec<{ items: Loose[]; item: Loose; value: Loose }>((tie) => ({
    items: fc.array(tie("item"), { minLength: 1, maxLength: 2 }),
    item: fc.oneof(
      { maxDepth: 2 },
      tie("value"),
      fc.tuple(fc.nat(1), fc.nat(1), tie("items")).map(([min, more, inner]) => repeat(min, 1 + more, ...inner)),
    ),
    value: fc.oneof(
      { maxDepth: 2 },
      letter,
      fc.constant("${oneof:a|b}"),
      fc.constant({ $number: [1, 2] }),
      fc.tuple(letter, tie("value")).map((options) => oneOf(...options)),
      tie("items"),
    ),
  }));

  /** A regular expression for what a pattern describes, as `spell` writes it. */
  function describeAll(pattern: Loose): string {
    if (Array.isArray(pattern)) return `<${pattern.map(describeAll).join("")}>`;
    if (pattern.$repeat) return `(?:${pattern.$of.map(describeAll).join("")}){${pattern.$repeat}}`;
    if (pattern.$oneOf) return `(?:${pattern.$oneOf.map(describeAll).join("|")})`;
    if (pattern.$number) return "[12]";
    return pattern.length > 1 ? "[ab]" : pattern;
  }
  const spell = (value: Loose): string => (Array.isArray(value) ? `<${value.map(spell).join("")}>` : String(value));

  /** One of the values that an item describes. With `slip`, it may be a little wrong. */
  function pick(item: Loose, next: () => number, slip: boolean): Loose[] {
    if (slip && next() % 9 === 0) return [[], ["c"], [3], ["a", "a"]][next() % 4] as Loose[];
    const all = (inner: Loose[]) => inner.flatMap((each) => pick(each, next, slip));
    if (Array.isArray(item)) return [all(item)];
    if (item.$repeat) return Array.from({ length: item.$repeat[next() % 2] }, () => all(item.$of)).flat();
    if (item.$oneOf) return pick(item.$oneOf[next() % 2], next, slip);
    if (item.$number) return [1 + (next() % 2)];
    return [item.length > 1 ? "ab"[next() % 2] : item];
  }
  const dice = fc.array(fc.nat(999), { minLength: 23, maxLength: 23 });
  function pickList(pattern: Loose[], throws: number[], slip: boolean): Loose[] {
    let at = 0;
    return pattern.flatMap((item) => pick(item, () => throws[at++ % throws.length] ?? 0, slip));
  }

  test("a message passes exactly when the file describes it", () => {
    const property = fc.property(items, dice, (pattern, throws) => {
      const judge = approve(list(...pattern));
      expect(judge(list(...pickList(pattern, throws, false))).ok).toBe(true);
      const other = pickList(pattern, throws, true);
      expect(judge(list(...other)).ok).toBe(new RegExp(`^${describeAll(pattern)}$`).test(spell(other)));
    });
    fc.assert(property, seeded(400));
  });

  test("any file that approves no more than another passes nothing that the other refuses", () => {
    let compared = 0;
    const property = fc.property(items, items, dice, (after, before, throws) => {
      const [narrow, wide] = [after, before].map((each) => [parseApproved(list(...each))]) as Loose;
      expect(approvesMore(narrow, narrow)).toBe(false);
      if (approvesMore(narrow, wide)) return;
      compared++;
      expect(approve(list(...before))(list(...pickList(after, throws, false))).ok).toBe(true);
    });
    fc.assert(property, seeded(1000));
    expect(compared).toBeGreaterThan(2);
  });
});

describe("a changed file", () => {
  const gains = (after: Loose, before: Loose) => approvesMore([parseApproved(after)], [parseApproved(before)]);

  test.each([
    [list(repeat(1, 10, "a")), list(repeat(1, 9, "a"))],
    [list(repeat(0, 1, "a"), "b"), list("b")],
    [text(oneOf("a", "b")), text("a")],
    [text("a", { size: oneOf(null, "sm") }), text("a")],
    [text("${oneof:a|b}"), text("${oneof:b}")],
    [text("${words:9}"), text("${words:8}")],
    [text("${text:9}"), text("${words:9}")],
    [text({ $number: [0, 9] }), text({ $number: [1, 9] })],
  ])("wider is a gain, and narrower is none (%#)", (wide, narrow) => {
    expect([gains(wide, narrow), gains(narrow, wide)]).toEqual([true, false]);
  });

  test("to remove a name beside a freer blank is a gain, since what it took is no longer made harmless", () => {
    const [id, name, digits] = ["${id}", "${name:20}", "${digits:4}"].map((blank) => parseApproved(text(blank)));
    expect([approvesMore([id], [id, name]), approvesMore([digits], [digits, name])]).toEqual([true, false]);
  });

  test("line ends, indentation and the order of fields are no change", () => {
    const [alert] = APPROVED_ALERTS as Loose;
    const rewritten = JSON.stringify({ contents: alert.contents, ...alert }, null, 4).replaceAll("\n", "\r\n");
    expect(gains(JSON.parse(rewritten), alert)).toBe(false);
  });
});
