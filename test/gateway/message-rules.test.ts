// biome-ignore-all lint/suspicious/noTemplateCurlyInString: these are the blanks of approved messages
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { parseCall } from "../../src/gateway/policy/rules.js";
import { parseApproved } from "../../src/messages/approved.js";
import { parseJson } from "../../src/messages/json.js";
import { allows, commonLinks, parseLinkEntries, parseLinkEntry } from "../../src/messages/link-list.js";
import { MessageRules } from "../../src/messages/rules.js";
import { damaged, seeded } from "../support/seeded.js";
import type { Loose } from "../support/site.js";

const LINKS = [
  "https://bank.example.com",
  "https://*.cdn.example.com/img",
  "https://liff.line.me/1650000001-AbCd",
  "https://line.me/R/oaMessage/@bank",
  "https://line.me/R/home/public/main?id=bank",
  "https://ธนาคาร.ไทย",
  "tel:021234567",
  "bankapp://",
];
const listed = new MessageRules({ links: LINKS }, {});
const heldTo = (...messages: object[]) => new MessageRules({ approved: { push: ["a.json"] } }, { "a.json": messages });

const breachOf = (rules: MessageRules, body: Loose, call = "POST /v2/bot/message/push") =>
  [...rules.breaches(parseCall(...(call.split(" ") as [string, string])), body)].find(Boolean);
const send = (rules: MessageRules, ...messages: object[]) => breachOf(rules, { to: "U1", messages });
const text = (words: string) => ({ type: "text", text: words });
const flex = (...contents: object[]) => ({
  type: "flex",
  altText: "Hello",
  contents: { type: "bubble", body: { type: "box", layout: "vertical", contents } },
});
const button = (uri: string) => flex({ type: "button", action: { type: "uri", label: "Open", uri } });
const spans = (...texts: string[]) =>
  flex({ type: "text", contents: texts.map((each) => ({ type: "span", text: each })) });

describe("links in text", () => {
  test.each([
    "Mr.Smith, statement.pdf, video.mp4, No.1, e.g. this, 3.14, v2.1.0, 24.12.2026, 10:30:00. Wait...now",
    "วันที่ 1 ม.ค. พ.ศ.2570 เวลา 10.30น. ที่กทม.ครับ ยอด 1,250.50 บ. ธ.ไทยพาณิชย์ อ.เมือง จ.เชียงใหม่ 1.ไทย 2.ลาว",
    "ご確認ください。ポイントが貯まります。Amazonでも使えます。１．セール ２．ストア　残高は1,000円です。OK",
    "ดูที่https://bank.example.com/loginได้เลย",
    "ดูที่bank.example.comได้เลยครับ",
    "เว็บ ธนาคาร.ไทย หรือ https://ธนาคาร.ไทย/a",
    "詳しくはhttps://bank.example.com。10時から。",
    "詳しくは「https://liff.line.me/1650000001-AbCd」（10月）、https://liff.line.me/1650000001-AbCd（10月）！",
    "ｈｔｔｐｓ：／／ｂａｎｋ．ｅｘａｍｐｌｅ．ｃｏｍ／ａ",
    "See (https://bank.example.com/a?b=1,2), HTTPS://BANK.EXAMPLE.COM:443/statement.zip. Or bank.example.com!",
    "👉https://bank.example.com👈 👉bank.example.com -bank.example.com",
    "1.https://bank.example.com\n2.https://a.cdn.example.com/img/1.png",
    "ご利用はATM。Visaデビット。詳しくはFAQ。IDを入力。https://bank.example.com。JCBカード",
    "https://bank.example.com① https://liff.line.me/1650000001-AbCd～ https://bank.example.com、10%オフ",
    "「https://」で始まる3つのURL https://bank.example.comまたはLINE@012abc",
    "Write to customer.support@bank.example.com",
    "Our links begin with https:// and never with http://. https://で始まります。",
    "https://bank.example.com/?next=https://bank.example.com/a",
  ])("%j passes", (words) => expect(send(listed, text(words))).toBeUndefined());

  test.each([
    ["https://evil.com", "evil.com"],
    ["statement.zip", "statement.zip"],
    ["คลิกevil.comเลย", "evil.com"],
    ["今すぐevil.co.jpへ", "evil.co.jp"],
    ["ｅｖｉｌ．ｃｏｍ", "evil.com"],
    ["evil。com", "evil.com"],
    ["evil｡com", "evil.com"],
    ["悪。com/login", "xn--ndu.com"],
    ["ev\u200bil.\u00adc\u2060om", "evil.com"],
    ["𝐞𝐯𝐢𝐥.𝐜𝐨𝐦", "evil.com"],
    ["evil.com\u0301", "evil.com"],
    ["evil.ไทยครับ", "evil.xn--o3cw4h"],
    ["evil.xn--o3cw4h", "evil.xn--o3cw4h"],
    ["evil.co.za", "evil.co.za"],
    ["evil.com.Thanks", "evil.com"],
    ["evil.com-login", "evil.com"],
    ["i❤.ws", "xn--qei.ws"],
    ["ébank.example.com", "xn--bank-9oa.example.com"],
    ["203.0.113.9/login", "203.0.113.9"],
    ["ที่203.0.113.9ครับ", "203.0.113.9"],
    ["[2001:db8::1]", "[2001:db8::1]"],
    ["http://[2001:db8::1]/a", "[2001:db8::1]"],
    ["http://3405803785", "203.0.113.9"],
    ["https://evil%2ecom", "evil.com"],
    ["http://bank.example.com", "bank.example.com"],
    ["https://bank.example.com:8443", "bank.example.com"],
    ["bank.example.com:8443", "bank.example.com"],
    ["https://bank.example.com.evil.com", "bank.example.com.evil.com"],
    ["https://bank.example.com。evil。com", "bank.example.com.evil.com"],
    ["https://bank.example.com.みんな", "bank.example.com.xn--q9jyb4c"],
    ["https://bank.example.com/,evil.com", "evil.com"],
    ["https://bank.example.com/ดูevil.com", "evil.com"],
    ["https://bank.example.com/?next=https://evil.com", "evil.com"],
    ["https://bank.example.com／@evil.com", "evil.com"],
    ["bank.example.com@evil.com", "evil.com"],
    ["line://ti/p/@evil", "ti"],
    ["lin.ee/evil", "lin.ee"],
    ["https://line.me/R/oaMessage/@bank/?evil%2Ecom", "evil.com"],
    ["https://bank.example.com@evil.com", undefined],
    ["https://bank.example.com,@3405803785です", "203.0.113.9"],
    ["https://bank.example.com~.evil.%63om/login", "bank.example.com~.evil.com"],
    ["https://bank.example.com,x@悪い。com", "xn--n8j107l.com"],
    ["https://悪い。com", "xn--n8j107l.com"],
    ["https:evil%2ecom", "evil.com"],
    ["evil.com@a.b", "evil.com"],
    ["evil。COM", "evil.com"],
    ["evil①.com", "1.com"],
    ["https://bank.example.com\\.evil.com", undefined],
    ["https://あbank.example.com", new URL("https://あbank.example.com").host],
    ["https://liff.line.me/1650000001-AbCd/あ/../../999-evil", undefined],
    ["\u202emoc.knabtseb", undefined],
  ])("%j is refused", (words, host) => {
    const breach = send(listed, text(words));
    expect([breach?.verdict, breach?.place, breach?.host]).toEqual(["link_not_allowed", "messages[0].text", host]);
  });
});

describe("addresses", () => {
  test.each([
    ["https://BANK.example.com.:443/a/../b?c#d", true],
    ["https://a.b.cdn.example.com/img", true],
    ["https://a.cdn.example.com/img/1.png", true],
    [new URL("https://ธนาคาร.ไทย").href, true],
    ["https://liff.line.me/1650000001-AbCd/pay?openExternalBrowser=1", true],
    ["https://line.me/R/oaMessage/%40bank/?Hello", true],
    ["https://line.me/R/home/public/main?id=bank&openExternalBrowser=1", true],
    ["tel:02-123-4567", true],
    ["bankapp://pay/1", true],
    ["https://cdn.example.com/img", false],
    ["https://evilcdn.example.com/img", false],
    ["https://a.cdn.example.com/images", false],
    ["https://a.cdn.example.com/img/%2e%2e/upload", false],
    ["https://a.cdn.example.com/img/..%2Fupload", false],
    ["https://a.cdn.example.com/img/..;/upload", false],
    ["https://liff.line.me/1650000001-AbCdE", false],
    ["https://line.me/R/home/public/main?id=bank&id=evil", false],
    ["https://evil.com@bank.example.com", false],
    ["https://bank.example.com\\@evil.com", false],
    ["https://bank.exam\tple.com", false],
    ["//bank.example.com", false],
    ["tel:0212345678", false],
    ["javascript:alert(1)", false],
  ])("%j is allowed: %s", (uri, isAllowed) => {
    expect(send(listed, button(uri))?.place).toBe(
      isAllowed ? undefined : "messages[0].contents.body.contents[0].action.uri",
    );
  });

  test.each([
    ...["bank.example.com", "bank.example.com:443", "https://me:pw@bank.example.com", "https://a*.example.com"],
    ...["https://*.com", "https://*.co.th", "https://*.github.io", "https://bank.example.com/*", "tel:", "intent://"],
    ...["https://line.me", "https://line.me/R", "https://line.me/R/ti/p/", "line://"],
    ...["https://liff.line.me/", "https://LIN.EE.", "https://*.line.me", "https://store.line.me/a", "line://ti/p"],
    ...["https://line.me/R/home/public/main", "https://liff.line.me/a/..", "https://${HOST}/"],
  ])("%s is no entry", (entry) => expect(parseLinkEntry(entry).ok).toBe(false));

  test("any two lists have in common only what each allows, and a list is within itself", () => {
    const urls = [
      "https://a.com/",
      "https://a.com/x",
      "https://a.com/x/y?q",
      "https://b.a.com/x",
      "https://c.b.a.com/",
    ];
    const list = fc.subarray([...urls, "https://*.a.com/", "https://*.b.a.com/", "https://*.a.com/x"]);
    const passes = (links: string[], url: string) =>
      parseLinkEntries(links).some((entry) => allows(entry, new URL(url)));
    const property = fc.property(list, list, (a, b) => {
      const common = commonLinks(a, b);
      for (const url of urls) expect(passes(common, url) && !(passes(a, url) && passes(b, url))).toBe(false);
      expect([commonLinks(a, a), commonLinks(common, a)]).toEqual([a, common]);
    });
    fc.assert(property, seeded(100));
  });
});

describe("where a link can stand", () => {
  test("spans are judged joined", () => {
    expect(send(listed, spans("evil", ".c", "om"))?.place).toBe("messages[0].contents.body.contents[0].contents");
    expect(send(listed, spans("https://bank.", "example.com"))).toBeUndefined();
  });

  test("parts that are no spans are also judged one by one", () => {
    const contents = ["https://bank.example.com/", "evil.com"].map((text) => ({ type: "text", text }));
    expect(send(listed, flex({ type: "text", contents }))?.host).toBe("evil.com");
  });

  test("what nobody sees is not judged, but only where LINE has that field", () => {
    const action = { type: "postback", label: "Buy", data: "shop.buy&url=https://inner.example.net" };
    expect(send(listed, flex({ type: "button", action }))).toBeUndefined();
    expect(send(listed, { ...text("Hi"), data: "evil.com" })?.place).toBe("messages[0].data");
    expect(breachOf(listed, { name: "menu.new", areas: [] }, "POST /v2/bot/richmenu")).toBeUndefined();
    expect(send(listed, { ...text("Hi"), sender: { name: "evil.com" } })?.place).toBe("messages[0].sender.name");
    const notifier = "POST /message/v3/notifier/send?target=service";
    expect(breachOf(listed, { params: { type: "postback", data: "evil.com" } }, notifier)?.place).toBe("params.data");
    expect(breachOf(listed, { params: { btn1_url: "tel:0999" } }, notifier)?.host).toBe("tel:");
    expect(send(listed, { helpUrl: "https://bank.example.com/ or evil.com" })?.host).toBe("evil.com");
    expect(breachOf(listed, {}, "POST /v2/bot/new/send?text=evil%2Ecom")?.place).toBe("query");
  });

  test("a field's name reaches no log unless it is a plain word", () => {
    expect(send(listed, { "your PIN is\n1234": "evil.com" })?.place).toBe("messages[0].*");
  });

  const spelt = (link: string) =>
    fc.array(fc.nat(9), { minLength: link.length, maxLength: link.length }).map((ways) =>
      [...link]
        .map((letter, index) => {
          const wide = String.fromCharCode(letter.charCodeAt(0) + 0xfee0);
          return [wide, letter.toUpperCase(), `${letter}\u200b`, `\u00ad${letter}`][ways[index] ?? 0] ?? letter;
        })
        .join(""),
    );
  const forbidden = fc
    .tuple(
      fc.constantFrom("", "https://", "http://", "line://", "https://bank.example.com@", "https://bank.example.com."),
      fc.constantFrom("evil.com", "evil.co.th", "www.evil.jp", "xbank.example.com", "lin.ee", "203.0.113.9"),
      fc.constantFrom("", "/", "/bank.example.com", ":8443/a", "?https://bank.example.com", "#a", "."),
    )
    .chain((parts) => spelt(parts.join("")));
  const around = fc.constantFrom(
    "",
    " ",
    "คลิก",
    "こちら",
    "。",
    "(",
    ")",
    "\n",
    "👉",
    '"',
    " https://bank.example.com ",
  );
  const FIELDS = ["text", "altText", "label", "title", "address", "displayText", "fillInText", "clipboardText", "name"];
  const field = fc.oneof(fc.constantFrom(...FIELDS, "uri", "linkUri", "url", "iconUrl", "__proto__"), fc.string());
  const nesting = fc.array(fc.oneof(field, fc.constant(0)), { maxLength: 6 });

  test("any link that is not listed is refused, in any field at any depth, however it is spelt", () => {
    const property = fc.property(around, forbidden, around, field, nesting, (before, link, after, key, outer) => {
      const inner: object = { [key]: before + link + after };
      const message = outer.reduce<object>((value, name) => (name === 0 ? [value] : { [name]: value }), inner);
      expect(send(listed, text("Hello"), message)?.verdict).toBe("link_not_allowed");
    });
    fc.assert(property, seeded(2000));
  });

  test("any cut of such a link into spans is refused", () => {
    const property = fc.property(forbidden, fc.nat(), fc.nat(), (link, ...cuts) => {
      const [a, b] = cuts.map((cut) => cut % link.length).sort((x, y) => x - y);
      expect(send(listed, spans(link.slice(0, a), link.slice(a, b), link.slice(b)))).toBeDefined();
    });
    fc.assert(property, seeded(300));
  });

  test.each([
    "https://bank.example.com.com:\\\\",
    "https://evil.com://",
    "https://evil.com://https://bank.example.com",
    "https://httpevil.com://",
    "123.com://",
  ])("%s, whose host could be taken for a scheme, is refused", (word) => {
    expect(send(listed, text(word))).toBeDefined();
  });

  test("any text gets a verdict, and a word that passes leads a browser to no other host", () => {
    const pieces = [
      "https://",
      "bank.example.com",
      "evil",
      ".com",
      "3405803785",
      ..."./\\@:?#%,。あไ[]-",
      "%2e",
      "\u200b",
    ];
    const property = fc.property(fc.array(fc.constantFrom(...pieces), { maxLength: 8 }), (parts) => {
      const word = `https://${parts.join("")}`;
      const host = URL.canParse(word) ? new URL(word).hostname : "";
      // With Japanese or Thai letters in it, the host is not the link that an honest writer means.
      const isForeign = /^(203\.0\.113\.9|([a-z0-9]+\.)+com\.?)$/.test(host) && !/^bank\.example\.com\.?$/.test(host);
      expect(isForeign && send(listed, text(word)) === undefined, word).toBe(false);
    });
    fc.assert(property, seeded(3000));
  });
});

describe("approved messages", () => {
  const receipt = heldTo(text("You received ${amount} baht from ${words:20} on ${digits:2}/${digits:2}. Ref ${id}"));
  const filled = ({ amount = "1,250.50", name = "สมชาย ใจดี", day = "1", id = "a-B_9" }) =>
    text(`You received ${amount} baht from ${name} on ${day}/12. Ref ${id}`);

  test.each([
    {},
    { amount: "-3" },
    { amount: "0.5" },
    { name: "山田 一郎" },
    { name: "Mr.Smith on the moon" },
    { name: "😀".repeat(20) },
  ])("%j fills the receipt", (values) => expect(send(receipt, { ...filled(values), quoteToken: "q" })).toBeUndefined());

  test.each([
    ...["0812345678", "1,2", "", "1.2.3", "๑"].map((amount) => ({ amount })),
    ...["call 1", "โทร ๐๘๑", "①", "㍘", "a\nb", "a\u2028b", "\u202ea", "a".repeat(21), "evil.com", "ｅｖｉｌ。com"].map(
      (name) => ({ name }),
    ),
    ...["", "123", "１"].map((day) => ({ day })),
    ...["a b", "a.b", "a".repeat(65)].map((id) => ({ id })),
  ])("%j does not", (values) => {
    expect(send(receipt, filled(values))).toMatchObject({ verdict: "not_approved", place: "messages[0].text" });
  });

  test("each message of a call must be approved, with nothing added or left out", () => {
    const rules = heldTo(text("Hello"), button("https://unlisted.example.net/r/${id}"));
    expect(send(rules, text("Hello"), button("https://unlisted.example.net/r/7"))).toBeUndefined();
    expect(send(rules, text("Hello"), text("Hello!"))?.place).toBe("messages[1].text");
    expect(send(rules, { ...text("Hello"), sender: { name: "Bank Security" } })?.place).toBe("messages[0].sender");
    expect(send(rules, button("https://evil.com/r/7"))?.place).toBe("messages[0].contents.body.contents[0].action.uri");
    expect(send(rules, { type: "text" })?.place).toBe("messages[0].text");
    expect(send(rules)?.place).toBe("messages");
    expect(send(rules, ...Array(6).fill(text("Hello")))?.place).toBe("messages");
    expect(breachOf(rules, { messages: [text("Hello")], caption: "Call us" })?.place).toBe("caption");
    expect(breachOf(rules, { messages: [text("Bye")] }, "POST /bot/pnp/push")?.verdict).toBe("not_approved");
    expect(breachOf(rules, { messages: [text("Bye")] }, "POST /v2/bot/message/reply")).toBeUndefined();
  });

  test.each([
    [text("${words:9}${words:9}"), text("evil.com")],
    [spans("${words:9}", "${words:9}"), spans("evil.", "com")],
    [text("Mr.${words:9}"), text("Mr.com")],
    [text("${digits:3}.${digits:3}.${amount}"), text("203.0.113.9")],
    [text("${words:9}、https://a.com"), text("b.com、https://a.com")],
    [text("https://a.com/${text:20}"), text("https://a.com/x evil.com")],
    [text("https://a.com/${words:20}.zip"), text("https://a.com/あstatement.zip")],
    [button("https://liff.line.me/1-a/${text:30}"), button("https://liff.line.me/1-a/../2-b")],
    [button("https://liff.line.me/1-a/${text:30}/x"), button("https://liff.line.me/1-a/%2e%2e/x")],
    [button("https://a.com/?q=${text:30}"), button("https://a.com/?q=1&next=evil")],
    [button("https://line.me/R/share?text=${text:30}"), button("https://line.me/R/share?text=evil%EF%BC%8Ecom")],
  ])("a blank adds no link, and changes none (%#)", (approved, sent) => {
    expect(send(heldTo(approved), sent)?.advice).toContain("adds a link or changes one");
  });

  test.each([
    [text("คุณ${words:20} ดูที่https://a.com/r/${id}ได้เลย ${words:9}"), text("คุณMr.Smith ดูที่https://a.com/r/7ได้เลย ครับ")],
    [text("${words:9}様：https://a.com/?q=${words:9}&n=${amount}"), text("山田様：https://a.com/?q=振込&n=1,250.50")],
    [
      button("https://line.me/R/home/public/post?id=bank&postId=${id}"),
      button("https://line.me/R/home/public/post?id=bank&postId=1"),
    ],
    [
      { type: "postback", data: "${text:20}" },
      { type: "postback", data: "shop.buy" },
    ],
  ])("a blank may stand in a link's path or query, or beside it (%#)", (approved, sent) => {
    expect(send(heldTo(approved), sent)).toBeUndefined();
  });

  test.each([
    ...["${text:99}", "https://${id}.a.com", "https://a.com${id}", "https://a.com:${digits:4}", "${id}://a.com"].map(
      button,
    ),
    ...["tel:${digits:10}", "https://liff.line.me/${id}", "https://lin.ee/a${id}", "line://ti/p/@${id}"].map(button),
    ...[
      "https://line.me/R/${id}/a",
      "https://line.me/R/home/public/main?id=${id}",
      "https://line.me/R/home/public/post?id=a&${id}=1",
    ].map(button),
    ...["${id}.com", "see a.com${id}", "${name}", "${digits}", "${words:0}", "${text:5001}", "${id"].map(text),
    spans("https://", "${id}", ".a.com"),
    { type: "${id}" },
    { to: "U1", messages: [] },
  ])("%j cannot be approved", (message) => expect(() => parseApproved(message as Loose)).toThrow());

  test("any message that passes differs from the approved one only in its blanks", () => {
    const KINDS = {
      "${digits:3}": "[0-9]{1,3}",
      "${amount}": "-?[0-9][0-9,]*(\\.[0-9]+)?",
      "${id}": "[A-Za-z0-9_-]{0,64}",
      "${words:4}": "[^\\p{N}\\n]{0,4}",
      "${text:4}": "[^\\n]{0,4}",
    };
    const fixed = fc.constantFrom(" ", "บาท", "a ", "1", "/");
    const value = fc.string({ unit: fc.constantFrom(..."12a-,. ก๑😀\n"), maxLength: 5 });
    const part = fc.tuple(fc.constantFrom(...Object.keys(KINDS)), value, fixed, fc.option(value, { freq: 2 }));
    let passed = 0;
    const property = fc.property(fc.array(part, { minLength: 1, maxLength: 3 }), (parts) => {
      const approved = parts.map(([blank, , after]) => blank + after).join("");
      const sent = parts.map(([, filling, after, other]) => filling + (other ?? after)).join("");
      const pattern = new RegExp(`^${parts.map(([blank, , after]) => KINDS[blank] + after).join("")}$`, "u");
      const passes = send(heldTo(text(approved)), text(sent)) === undefined;
      passed += Number(passes);
      // The other way round too, where no dot can make a link and no amount can be misshapen.
      if (passes || !(sent.includes(".") || approved.includes("amount"))) expect(pattern.test(sent)).toBe(passes);
    });
    fc.assert(property, seeded(3000));
    expect(passed).toBeGreaterThan(100);
  });

  test("any damaged body gets a verdict or a clear failure, and one that passes is still the approved message", () => {
    const approved = button("https://a.com/r/${digits:3}");
    const rules = heldTo(approved);
    const sample = JSON.stringify({ messages: [button("https://a.com/r/123")] });
    const property = fc.property(damaged([sample], ['"uri":"x",', "\\u0000", "__proto__", "1e999"]), (bytes) => {
      let body: Loose;
      try {
        body = parseJson(bytes.toString()).value;
      } catch (error) {
        expect(error).toHaveProperty("hint");
        return;
      }
      breachOf(listed, body);
      if (breachOf(rules, body)) return;
      for (const each of body.messages)
        expect(JSON.parse(JSON.stringify(each).replace(/r\/\d{1,3}"/, 'r/${digits:3}"'))).toEqual(approved);
    });
    fc.assert(property, seeded(1000));
  });
});
