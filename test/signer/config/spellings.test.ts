/** signer.yaml and times as people write them. */
import { readFileSync, writeFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { parseTime, timeAmbiguity } from "../../../src/auditor/commands/times.js";
import { Zone } from "../../../src/auditor/output/zone.js";
import { parseSettings } from "../../../src/signer/config/settings.js";
import { setUp } from "../../support/site.js";

const TEXT = `tls: { cert: a, key: b, clientCa: c }
audit:
  dir: audit
channels:
  shop:
    id: 1
    keys:
      - file: k
clients:
  bot:
    identity: { dns: bot }
    channels: [shop]
`;
/** Where a line of each kind goes, and what it replaces. */
const PLACES = {
  top: [/^/, ""],
  audit: ["  dir: audit\n", "  "],
  key: [/(?=clients:)/, "        "],
  client: [/$/, "    "],
  identity: ["    identity: { dns: bot }\n", "    identity:\n      "],
} as const;

async function read(place: keyof typeof PLACES, line: string) {
  const [where, lead] = PLACES[place];
  const rest = place === "audit" && !line.startsWith("dir:") ? "  dir: audit\n" : "";
  const text = TEXT.replace(where, () => `${lead}${line}\n${rest}`);
  const { settings, findings } = await parseSettings(text, "signer.yaml");
  const said = (all) => all.map(({ message, hint }) => `${message} | ${hint}`).join("\n");
  const holders = { top: settings, audit: settings.audit, client: settings.clients.get("bot") };
  const holder = place === "key" ? settings.channels.get("shop")?.keys[0] : holders[place];
  return { value: holder?.[line.split(":")[0]], problems: said(findings.problems), warnings: said(findings.warnings) };
}

test.each<[keyof typeof PLACES, string, unknown]>([
  ["client", "maxTokenTtl: 1 day", 86_400],
  ["client", "maxTokenTtl: 15 min", 900],
  ["client", "maxTokenTtl: 24H", 86_400],
  ["client", "maxTokenTtl: 1w", 604_800],
  ["client", "maxTokenTtl: 1.5 Hours", 5400],
  ["client", "maxTokenTtl: 1 hour 30 minutes", 5400],
  ["client", "maxTokenTtl: １５ｍ", 900],
  ["top", "assertionTtl: 10M", 600],
  ["client", "rateLimit: 600/min", { max: 600, seconds: 60 }],
  ["client", "rateLimit: 5 per Second", { max: 5, seconds: 1 }],
  ["client", "from: 10.0.0.0/8", ["10.0.0.0/8"]],
  ["audit", "maxFileSize: 64Mi", 2 ** 26],
  ["audit", "maxFileSize: 1 gigabyte", 2 ** 30],
  ["top", "listen: 8443", { host: "127.0.0.1", port: 8443 }],
  ["top", "ops: localhost:9464", { host: "127.0.0.1", port: 9464 }],
  ["key", "created: 2026-11-03T00:00:00Z", Date.UTC(2026, 10, 3)],
])("%s: %s is read", async (place, line, value) => {
  expect(await read(place, line)).toEqual({ value, problems: "", warnings: "" });
});

test.each<[keyof typeof PLACES, string, string]>([
  ["key", "created: 03/11/2026", "the order of day and month is ambiguous"],
  ["client", "maxTokenTtl: 1M", "minutes or months"],
  ["client", "maxTokenTtl: 1 month", "a month is ambiguous"],
  ["top", 'listen: ":8443"', "an empty host is ambiguous"],
  ["audit", "dir: ~/audit", "~ is not expanded"],
  ["client", "<<: *nowhere", "names no anchor"],
  ["client", "<<: text", "a merge key (<<) takes a mapping"],
])("%s: %s is refused with its cause", async (place, line, cause) => {
  expect((await read(place, line)).problems).toContain(cause);
});

test.each<[keyof typeof PLACES, string, string]>([
  ["identity", 'cn: "CN=bot,O=Bank"', "a whole subject"],
  ["identity", "cn: “bot”", "a smart quote (U+201C)"],
  ["identity", "cn: order\u00a0bot", "(U+00A0)"],
  ["identity", "cn: order\u200bbot", "(U+200B)"],
  ["identity", `cn: ${"ボット".normalize("NFD")}`, "decomposed"],
  ["identity", "dns: 10.1.0.7", "an IP address"],
  ["identity", "uri: URI:spiffe://bank/bot", "begins with its type"],
  ["audit", "dir: $HOME/audit", "$HOME is not expanded"],
  ["top", `seal: \${CREDENTIALS}/seal`, `\${CREDENTIALS} is not expanded`],
])("%s: %s passes with a warning that names it", async (place, line, cause) => {
  expect(await read(place, line)).toMatchObject({ problems: "", warnings: expect.stringContaining(cause) });
});

test("a merge key shares settings, and a client's own come first", async () => {
  const defaults = "defaults: &defaults\n  channels: shop\n  maxTokenTtl: 1h\n";
  const other = "  other:\n    maxTokenTtl: 2h\n    <<: *defaults\n    identity: { dns: other }\n";
  const text = defaults + TEXT.replace("channels: [shop]", "<<: *defaults") + other;
  const { settings, findings } = await parseSettings(text, "signer.yaml");
  expect([findings.problems, [...settings.clients.values()]]).toMatchObject([
    [],
    [
      { channels: ["shop"], maxTokenTtl: 3600 },
      { channels: ["shop"], maxTokenTtl: 7200 },
    ],
  ]);
});

test.each([
  ["Shift_JIS", "9294 95b6 955c 8341"],
  ["TIS-620", "bacd b7a0 d2c9 d285"],
])("a comment in %s is read, and commands keep its bytes", async (_, hex) => {
  const site = await setUp();
  const comment = `# ${Buffer.from(hex.replaceAll(" ", ""), "hex").toString("latin1")}`;
  const text = () => readFileSync(site.config, "latin1");
  writeFileSync(site.config, `${comment}\n${text().replace("channels: [shop]", `$& ${comment}`)}`, "latin1");
  await site.ok("client", "revoke", "order-bot");
  await site.ok("key", "generate", "shop");
  await site.ok("check");
  expect(text().split(`${comment}\n`)).toHaveLength(3);

  writeFileSync(site.config, text().replace("dir: audit", `dir: ${comment.slice(2)}`), "latin1");
  expect((await site.run(["check"])).stderr).toContain("not UTF-8");
});

describe("--since and --until", () => {
  const NOW = Date.parse("2026-12-21T12:00Z");
  test.each([
    ["3 days ago", "2026-12-18T12:00Z"],
    ["2 Hours", "2026-12-21T10:00Z"],
    ["2026/12/21", "2026-12-21T00:00Z"],
    ["2026年12月1日", "2026-12-01T00:00Z"],
    ["2026-12-21 9:00 JST", "2026-12-21T00:00Z"],
    ["1797854400000", "2026-12-21T12:00Z"],
    ["1797854400", "2026-12-21T12:00Z"],
  ])("read %s", (text, time) => {
    expect(parseTime(text, NOW, "start")).toBe(Date.parse(time));
  });

  test.each([
    ["2026-Q4", undefined, "2026-10-01T00:00Z", "2026-12-31T23:59:59.999Z"],
    ["2026q4", "Asia/Bangkok", "2026-09-30T17:00Z", "2026-12-31T16:59:59.999Z"],
    ["2026-10-01", "Asia/Tokyo", "2026-09-30T15:00Z", "2026-10-01T14:59:59.999Z"],
    ["yesterday", "Pacific/Auckland", "2026-12-20T11:00Z", "2026-12-21T10:59:59.999Z"],
    ["2026-12-21 09:00", "Asia/Kolkata", "2026-12-21T03:30Z", "2026-12-21T03:30Z"],
    ["2026-12-21T09:00Z", "Asia/Bangkok", "2026-12-21T09:00Z", "2026-12-21T09:00Z"],
    ["2026-10-25 01:30", "Europe/London", "2026-10-25T00:30Z", "2026-10-25T01:30Z"],
  ])("read %s in %s", (text, name, start, end) => {
    const edges = (["start", "end"] as const).map((edge) => parseTime(text, NOW, edge, name && new Zone(name)));
    expect(edges).toEqual([start, end].map(Date.parse));
  });

  test("read yesterday as all of that day, in UTC and here", () => {
    const day = new Date(NOW - 86_400_000);
    const starts = [Date.parse("2026-12-20"), new Date(day.getFullYear(), day.getMonth(), day.getDate()).getTime()];
    expect(parseTime("yesterday", NOW, "start")).toBe(Math.min(...starts));
    expect(parseTime("Yesterday", NOW, "end")).toBe(Math.max(...starts) + 86_400_000 - 1);
  });

  test.each(["2026122109", "03/11/2026", "2026-12-21 09:00", "2 months ago"])("refuse %s as ambiguous", (text) => {
    expect([parseTime(text, NOW, "end"), timeAmbiguity(text)]).toEqual([
      undefined,
      expect.stringContaining("ambiguous"),
    ]);
  });
});
