import fc from "fast-check";
import { expect, test } from "vitest";
import { commonLinks, isTooWide, parseLinkEntries, parseLinkEntry } from "../../src/messages/link-list.js";
import { shownLinks } from "../../src/messages/text-links.js";
import { findUnlistedLinks, suggestEntry } from "../../src/messages/unlisted.js";
import { seeded } from "../support/seeded.js";

const SHARE = "https://line.me/R/share";
const LOGIN = "https://access.line.me/oauth2/v2.1/authorize?client_id=165";
const BACK = "redirect_uri=https%3A%2F%2Fbank.example.com%2Fback";
const LINKS = [
  SHARE,
  LOGIN,
  "https://bank.example.com",
  "mailto:clinic@gmail.com",
  "https://shop.line.me/@bank",
  "https://a.com/商品",
];

const unlisted = (links: string[], words: string) =>
  [...findUnlistedLinks(parseLinkEntries(links), shownLinks(words))].filter((each) => each !== undefined);

test.each([
  [`${SHARE}?text=See%20https%3A%2F%2Fbank.example.com%2Fa`, true],
  ["https://line.me/R/msg/text/?Hello line://msg/text/Hello", true],
  ["https://social-plugins.line.me/lineit/share?url=https%3A%2F%2Fbank.example.com&text=Hi", true],
  [`${LOGIN}&response_type=code&${BACK}&state=f3a9`, true],
  ["Write to Clinic@gmail.com.", true],
  ["https://shop.line.me/@bank/product/1", true],
  ["https://a.com/%e5%95%86%e5%93%81/1", true],
  [`${SHARE}?text=evil%2Ecom`, false],
  [`(${SHARE}?text=Hi)から。`, true],
  [`${SHARE}?text=https%3A%2F%2Fbank.example.com/+evil%2Ecom`, false],
  ["https://social-plugins.line.me/lineit/share?url=https%3A%2F%2Fbank.example.com/&%74ext=evil%2Ecom", false],
  [`${SHARE}?text=https://bank.example.com/%20evil%2Ecom`, false],
  [`${SHARE}?text=ก%20evil%2Ecom`, false],
  [`${LOGIN}&${BACK}&state=https://bank.example.com/&redirect_uri=https%3A%2F%2Fevil%2Ecom`, false],
  [`${SHARE}/other`, false],
  ["line://msg/text/evil%2Ecom", false],
  ["https://social-plugins.line.me/lineit/share?url=https%3A%2F%2Fevil%2Ecom", false],
  [`${LOGIN}6&${BACK}`, false],
  [`${LOGIN}&client_id=9&${BACK}`, false],
  [`${LOGIN}&redirect_uri=https%3A%2F%2Fevil%2Ecom`, false],
  [`${LOGIN}&${BACK}&redirect_uri=x`, false],
  ["evil@gmail.com", false],
  ["my.clinic@gmail.com", false],
  ["clinic@gmail.com/evil", false],
  ["gmail.com", false],
  ["https://shop.line.me/@bank2", false],
])("%j is listed: %s", (words, isListed) => expect(unlisted(LINKS, words).length === 0).toBe(isListed));

test("a shared text is not passed for being longer than what is read of a link", () => {
  expect(unlisted(LINKS, `${SHARE}?text=${"a".repeat(2000)}%20evil%2Ecom`)).toMatchObject([{ url: undefined }]);
});

test("sharing needs its entry, and links inside links come to an end", () => {
  expect(unlisted([LOGIN], `${SHARE}?text=Hi`)).toHaveLength(1);
  let link = "Hi";
  for (let depth = 0; depth < 6; depth++) link = `${SHARE}?text=${encodeURIComponent(link).replaceAll(".", "%2E")}`;
  expect(unlisted(LINKS, link)).toMatchObject([{ url: undefined }]);
});

test("two lists have sharing or a login in common only if both name it", () => {
  expect(commonLinks([SHARE, LOGIN], [LOGIN, SHARE])).toEqual([SHARE, LOGIN]);
  expect(commonLinks([SHARE, LOGIN], [`${SHARE}?`, `${SHARE}?text=a`, `${LOGIN}&openExternalBrowser=1`])).not.toContain(
    SHARE,
  );
  expect(commonLinks([LOGIN], [`${LOGIN}&openExternalBrowser=1`])).not.toContain(LOGIN);
});

test("a wildcard over a cloud's customers is too wide", () => {
  const entries = [
    "https://*.amazonaws.com",
    "https://*.windows.net",
    "https://*.bank.s3.amazonaws.com",
    "https://*.bank.com",
  ];
  expect(parseLinkEntries(entries).map(isTooWide)).toEqual([true, true, false, false]);
});

test.each([
  [`${SHARE}?text=Hi`, SHARE],
  [`${LOGIN}&${BACK}&state=1`, LOGIN],
  ["help@gmail.com", "mailto:help@gmail.com"],
  ["https://liff.line.me/1-a/pay?user=1", "https://liff.line.me/1-a"],
  ["line://ti/p/@bank", "line://ti/p/@bank"],
  ["https://a.com:8443/pay?user=1", "https://a.com:8443"],
  ["intent://a", undefined],
])("%j gets the entry %j", (words, entry) => expect(unlisted([], words).map(suggestEntry)[0]).toBe(entry));

test("any suggested entry is valid, and lists its link", () => {
  const start = fc.constantFrom("https://", "http://", "line://", "app://", "file://", "", "x@");
  const host = fc.constantFrom("a.com", "line.me", "liff.line.me", "shop.line.me", "lin.ee", "ti", "LINE.me:8");
  const rest = fc.array(fc.constantFrom("/", "/R", "/p", "/@a", "/share", "/ti", "?a=1", "#", "*", "%2a"), {
    maxLength: 4,
  });
  let suggested = 0;
  const property = fc.property(start, host, rest, (...parts) => {
    const [link] = shownLinks(parts.flat().join(""));
    const entry = link && suggestEntry(link);
    if (!entry) return;
    suggested++;
    expect(parseLinkEntry(entry).ok).toBe(true);
    expect([...findUnlistedLinks(parseLinkEntries([entry]), [link])]).not.toContain(link);
  });
  fc.assert(property, seeded(500));
  expect(suggested).toBeGreaterThan(250);
});
