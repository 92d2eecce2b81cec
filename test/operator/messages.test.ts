// biome-ignore-all lint/suspicious/noTemplateCurlyInString: these are the blanks of approved messages
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { bubble, flex, text } from "../messages/support.js";
import { runHere } from "../support/commands.js";
import { tempFolder } from "../support/scratch.js";

const PAID = text("Paid 10 at Cafe");
const RULES = { allow: ["reply", "push"], links: [], contacts: [], approved: { push: ["paid.json"] } };

const toLines = (...samples: unknown[]) => samples.map((sample) => `${JSON.stringify(sample)}\n`).join("");

/** Runs a command in a folder that has no key and no certificate. Its output has no folder in it. */
async function runOn(samples: string | Buffer, args: string[], client: object = {}, approved?: string) {
  const folder = tempFolder();
  const write = (name: string, content: string | Buffer) => {
    writeFileSync(join(folder, name), content);
    return join(folder, name);
  };
  const settings = {
    version: 1,
    tls: { cert: "absent.crt", key: "absent.key", clientCa: "absent-ca.crt" },
    audit: { dir: "audit" },
    channels: { shop: { id: "1234567890", keys: [{ kid: "k1", file: "absent.jwe" }] } },
    clients: { bot: { identity: { cn: "bot" }, channels: ["shop"], gateway: RULES, ...client } },
  };
  write("paid.json", approved ?? JSON.stringify(text("Paid ${amount} at ${name:30}")));
  const config = write("signer.yaml", JSON.stringify(settings));
  const { code, stdout, stderr } = await runHere(["messages", ...args, write("s", samples), "--config", config]);
  return { code, stdout: stdout.replaceAll(`${folder}/`, ""), stderr: stderr.replaceAll(`${folder}/`, "") };
}

const testAs = (group: string) => ["test", "--client", "bot", "--as", group];

describe("messages test", () => {
  test("gives each verdict with its line, and exits 1 for a refusal", async () => {
    const outside = { to: "U1", messages: [PAID], note: "See evil.com" };
    const samples = toLines(PAID, text("Paid 5 at AMAZON.COM"), text("Secret"), outside, {
      messages: Array(6).fill(PAID),
    });
    const { code, stdout, stderr } = await runOn(samples, testAs("push"));
    expect(stdout.split("\n")).toEqual([
      "s:1: passes, approved by paid.json",
      "s:2: passes, approved by paid.json, with a name made harmless",
      expect.stringMatching(/^s:3: not_approved at messages\[0\]\.text\. .*paid\.json/),
      expect.stringMatching(/^s:4: not_approved at note\./),
      expect.stringMatching(/^s:5: not_approved at messages\./),
      "",
    ]);
    expect([code, stderr]).toEqual([1, expect.stringContaining("3 of 5 samples would be refused")]);
  });

  test("judges a group with no approved file by links and contacts, and says so", async () => {
    const fromGateway = { group: "push", messages: [text("Hello")] };
    const samples = toLines(fromGateway, text("See evil.com"), text("โทร 081-234-5678"));
    const { stdout, stderr } = await runOn(samples, testAs("reply"));
    expect(stdout).toMatch(/^s:1: passes\ns:2: link_not_allowed .*\ns:3: contact_not_allowed /);
    expect(stderr).toMatch(/any wording passes.*\n.*samples of push are judged as reply/);
  });

  test.each([true, ["approved.push"]])("a trial of %s passes nothing", async (trial) => {
    const result = await runOn(toLines(text("Hello")), testAs("push"), { gateway: { ...RULES, trial } });
    expect(result).toMatchObject({ code: 1, stdout: expect.stringContaining("not_approved") });
    expect(result.stderr).toContain("has a trial");
  });

  test.each<[string, string[], object?, string?]>([
    ['there is no client "other"', ["test", "--client", "other", "--as", "push"]],
    ["bot may not broadcast", testAs("broadcast")],
    ["bot may not push", testAs("push"), { gateway: { allow: ["reply"] } }],
    ["bot is disabled", testAs("push"), { disabled: true }],
    ["bot may only verify webhooks", testAs("push"), { assertions: false }],
    ["paid.json approves nothing", testAs("reply"), {}, "{,}"],
  ])("passes nothing when %s", async (cause, args, client, approved) => {
    const result = await runOn(toLines(PAID), args, client, approved);
    expect(result).toEqual({ code: 1, stdout: "", stderr: expect.stringContaining(cause) });
  });
});

describe("a file of samples", () => {
  const body = { to: "U1", messages: [PAID, PAID] };
  const indented = (value: unknown) => JSON.stringify(value, null, 2);

  test.each<[string, number, string | Buffer]>([
    ["a message", 1, indented(PAID)],
    ["a list", 7, indented(Array(7).fill(PAID))],
    ["a call's body", 1, indented(body)],
    ["lines of each form", 5, toLines(PAID, [PAID, PAID], body, { group: "push", messages: [PAID] })],
    ["lines from Windows", 2, Buffer.from(`\uFEFF${toLines(PAID, PAID).replaceAll("\n", "\r\n\r\n")}`, "utf16le")],
    ["a name that a bot has mangled", 1, toLines(text("Paid 1 at \uFFFD\uFEFF"))],
  ])("may be %s", async (_, count, samples) => {
    const { code, stdout } = await runOn(samples, testAs("push"));
    expect([code, stdout.split("\n").at(-2)]).toEqual([0, `Passed: ${count}. Refused: 0.`]);
  });

  test.each<[string, string | Buffer]>([
    ["s has no samples", " \n"],
    ["s has no samples", "[]"],
    ["s:1: it has no message", toLines({ to: "Secret", messages: [] })],
    ["s:2: it is not JSON", `${toLines(PAID)}{"type":"text","text":"Secret\n`],
    ["s:1: it is not JSON", `Secret\n${toLines(PAID)}`],
    ["s:4: it is not JSON", '{\n"type": "text",\n"text": "Secret",\n}'],
    ["s:2, item 2: it is not one of LINE's message objects", toLines(PAID, [PAID, { text: "Secret" }])],
    ["s:1: it is over 2 MB", toLines(text("Secret".repeat(400_000)))],
    ["s:1: it is over 100 levels deep", `{"type":"Secret","a":${"[".repeat(200)}${"]".repeat(200)}}`],
    ["s is not UTF-8", Buffer.from('{"type":"text","text":"Secret\xe9"}', "latin1")],
  ])("is an error without its content: %s", async (cause, samples) => {
    for (const args of [["draft"], testAs("push")]) {
      const result = await runOn(samples, args);
      expect(result).toEqual({ code: 1, stdout: "", stderr: expect.stringContaining(`error: ${cause}`) });
      expect(result.stderr).not.toContain("Secret");
    }
  });
});

describe("messages draft", () => {
  test("prints a file that loads, in which no character is hidden or drives a terminal", async () => {
    const odd = "a\x1b[2J\x9b\u202e\u2028\uFEFF\uFFFD\u{E0041} ${x} ไทย";
    const samples = toLines(text(odd), flex(bubble(...Array(5).fill(text(odd)))));
    const { code, stdout, stderr } = await runOn(samples, ["draft"]);
    expect([code, stdout]).toEqual([0, expect.stringMatching(/^[\n -~ไทย]+$/)]);
    expect(stderr).toMatch(/^warning: messages 1, 2: too few samples/);
    expect(await runOn(samples, testAs("push"), {}, stdout)).toMatchObject({ code: 0 });
  });

  test("warns of samples from several groups", async () => {
    const samples = toLines({ group: "push", messages: [PAID] }, { group: "reply", messages: [PAID] });
    expect((await runOn(samples, ["draft"])).stderr).toContain("the samples mix reply and push");
  });

  test("prints no file that is too large to load", async () => {
    const images = [..."abcdefghijklmnopqrstuvwxyz"].map((letter) => ({ type: letter, title: letter.repeat(11_000) }));
    const result = await runOn(toLines(...images), ["draft"]);
    expect(result).toEqual({ code: 1, stdout: "", stderr: expect.stringContaining("over the 256 KiB") });
  });
});
