/** Real programs that name LINE's hosts, unchanged, behind a gateway in a network namespace with only loopback. */
import { spawn } from "node:child_process";
import { createHash, randomBytes } from "node:crypto";
import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { describe, expect, test } from "vitest";
import { saved } from "../../client/real-signer.js";
import { must, npm } from "../../support/must.js";
import { MAIN } from "../../support/process.js";
import { cleanUp, tempFolder } from "../../support/scratch.js";
import { CHANNEL_ID, type Loose } from "../../support/site.js";
import { standInFiles, standInScene } from "../../support/stand-in-host.js";
import { lacks, lacksRoot } from "../../support/tools.js";
import { CLIENTS, lacksClients } from "./stand-in/clients.js";

const USER = `U${"1".repeat(32)}`;
const RULES = { allow: ["reply", "content", "push", "rich-menu"], links: ["https://shop.example.com"] };

/** Starts an MCP server, and gives a function that calls its tools. */
async function mcpClient([program, ...args]: string[]) {
  const server = spawn(program, args, { stdio: ["pipe", "pipe", "inherit"] });
  cleanUp(() => server.kill("SIGKILL"));
  const answers = createInterface(server.stdout)[Symbol.asyncIterator]();
  const send = (message: object) => server.stdin.write(`${JSON.stringify({ jsonrpc: "2.0", ...message })}\n`);
  let id = 0;
  async function ask(method: string, params: object): Promise<Loose> {
    send({ id: id++, method, params });
    return JSON.parse((await answers.next()).value).result;
  }
  const clientInfo = { name: "test", version: "1" };
  await ask("initialize", { protocolVersion: "2025-03-26", capabilities: {}, clientInfo });
  send({ method: "notifications/initialized" });
  return (name: string, text: string) => ask("tools/call", { name, arguments: { message: { type: "text", text } } });
}

const isSkipped = lacksRoot() || lacksClients() || lacks("apprise");

describe.skipIf(isSkipped)("as api.line.me", async () => {
  if (isSkipped) return;
  const { inside, launch, files, gateway, control, token } = await standInScene(RULES);
  const sent = async (): Promise<Loose[]> => (await control("messages")).messages;
  const lastSent = async () => (await sent()).at(-1);
  const forNode = { NODE_EXTRA_CA_CERTS: files.ca };

  test("@line/bot-sdk downloads, uploads and replies", async () => {
    const image = randomBytes(60_000);
    const content = { channelId: CHANNEL_ID, type: "image/png", base64: image.toString("base64") };
    const { messageId } = await control("contents", content);
    const bot = [process.execPath, join(import.meta.dirname, "stand-in/sdk-bot.mjs"), messageId];
    await must([...inside({ ...forNode, LINE_CHANNEL_ACCESS_TOKEN: token }), ...bot]);
    const text = createHash("sha256").update(image).digest("hex");
    expect(await lastSent()).toMatchObject({ kind: "reply", messages: [{ text }] });
    expect(gateway.output.stdout).toMatch(/richmenu\/\{\w+\}\/content.*"status":200/);
  });

  test("LINE's MCP server sends what the rules allow, and neither a broadcast nor another link", async () => {
    const cwd = tempFolder();
    writeFileSync(join(cwd, "package.json"), "{}");
    // Its scripts would download a browser, which only its tool for rich menus needs.
    await npm(cwd, "install", "--no-audit", "--no-fund", "--ignore-scripts", "@line/line-bot-mcp-server@0.4.2");
    const settings = { ...forNode, CHANNEL_ACCESS_TOKEN: token, DESTINATION_USER_ID: USER };
    const server = join(cwd, "node_modules/.bin/line-bot-mcp-server");
    const callTool = await mcpClient([...inside(settings), process.execPath, server]);
    const before = (await sent()).length;

    const text = "สวัสดี https://shop.example.com/orders";
    expect((await callTool("push_text_message", text)).isError).toBeUndefined();
    const refused = { isError: true, content: [{ text: expect.stringContaining("403") }] };
    expect(await callTool("broadcast_text_message", "Hello, all")).toMatchObject(refused);
    expect(await callTool("push_text_message", "See https://other.example.com")).toMatchObject(refused);
    expect((await sent()).slice(before)).toMatchObject([{ kind: "push", to: USER, messages: [{ text }] }]);
    expect(gateway.output.stdout).toMatch(/"not_allowed".*"link_not_allowed"/s);
  });

  test("apprise pushes, once it leaves out its own icon, which is a link", async () => {
    const apprise = (query: string) =>
      must([
        ...inside({ REQUESTS_CA_BUNDLE: files.bundle }),
        "apprise",
        "-v",
        "-b",
        "Disk full",
        `line://${token}/${USER}${query}`,
      ]);
    await expect(apprise("")).rejects.toThrow(/403/);
    await apprise("?image=no");
    expect(await lastSent()).toMatchObject({ kind: "push", to: USER, messages: [{ text: "Disk full" }] });
  });

  test.each(Object.keys(CLIENTS))("%s pushes, and is answered at the second name too", async (client) => {
    const { words, settings } = await CLIENTS[client](files);
    const body = JSON.stringify({ to: USER, messages: [{ type: "text", text: client }] });
    const post = (url: string) =>
      must([...inside({ ...settings, LINE_CHANNEL_ACCESS_TOKEN: token }), ...words, url, body]);
    const before = (await sent()).length;
    expect(await post("https://api.line.me/v2/bot/message/push")).toBe("200");
    expect(await post("https://api-data.line.me/v2/bot/message/validate/push")).toBe("200");
    expect((await sent()).slice(before)).toMatchObject([{ kind: "push", to: USER, messages: [{ text: client }] }]);
  });

  test("a bot that trusts both CAs goes on through a renewal, with no restart of the gateway", async () => {
    const renewed = await standInFiles();
    const both = saved("both.crt", readFileSync(renewed.bundle, "utf8") + readFileSync(files.ca, "utf8"));
    async function doctor(trusted: string) {
      const settings = { SSL_CERT_FILE: trusted, LINE_CHANNEL_ACCESS_TOKEN: token };
      return (await launch([process.execPath, MAIN, "doctor", "--stand-in"], settings).ended).code;
    }
    expect([await doctor(both), await doctor(renewed.bundle)]).toEqual([0, 1]);
    copyFileSync(renewed.key, files.key);
    expect(await doctor(both)).toBe(0);
    copyFileSync(renewed.cert, files.cert);
    await expect.poll(() => doctor(renewed.bundle)).toBe(0);
    expect([await doctor(both), await doctor(files.bundle)]).toEqual([0, 1]);
  });
});
