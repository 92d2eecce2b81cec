/** The demo's bot at work. It is given its certificate and two URLs, and neither the signing key nor the secret. */
import { createHmac } from "node:crypto";
import { once } from "node:events";
import { readdirSync } from "node:fs";
import { createServer, type IncomingMessage, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { SignerClient, verifyToken } from "../client/index.js";
import { formatDuration } from "../shared/duration.js";
import { MAX_ASSERTION_TTL } from "../shared/protocol.js";
import { sendText } from "./line-calls.js";
import { botOptions, CHANNEL_ID, type Stage } from "./stage.js";

interface TextEvent {
  replyToken: string;
  message: { text: string };
}

function echoServer(signer: SignerClient, lineUrl: string): Server {
  const verify = signer.middleware("shop");
  const echo = async (request: IncomingMessage & { body?: { events: TextEvent[] } }): Promise<void> => {
    for (const { replyToken, message } of request.body?.events ?? []) {
      const token = await signer.tokens("shop").get();
      await sendText(lineUrl, token, "reply", { replyToken, text: `You said: ${message.text}` });
    }
  };
  return createServer((request, response) =>
    verify(request, response, () =>
      echo(request).then(
        () => response.end(),
        () => response.writeHead(500).end(),
      ),
    ),
  );
}

async function sendFirstMessage({ narrator, line }: Stage, signer: SignerClient): Promise<string> {
  const { client_assertion, expires_in } = await signer.assertion("shop");
  narrator.outcome(
    `It gets an assertion over mutual TLS, valid for ${formatDuration(expires_in)}`,
    expires_in === MAX_ASSERTION_TTL,
  );

  const token = await signer.tokens("shop").get();
  const status = await verifyToken(token, { lineUrl: line.url });
  const hours = "expiresIn" in status ? Math.round(status.expiresIn / 3600) : 0;
  const kind = status.valid ? status.kind : "dead";
  narrator.outcome(
    `It exchanges one at LINE for a ${kind} token, valid for ${hours}h`,
    kind === "v2.1" && hours === 24,
  );

  const pushed = await sendText(line.url, token, "push", { to: "U1", text: "Your order has shipped" });
  narrator.outcome(`It pushes a message: ${pushed.summary}`, line.messages.at(-1)?.kind === "push");
  return client_assertion;
}

async function answerWebhooks({ narrator, line }: Stage, url: string): Promise<void> {
  const events = [{ type: "message", replyToken: "r1", message: { type: "text", text: "hello" } }];
  const status = await line.sendWebhook(CHANNEL_ID, url, events);
  const reply = line.messages.find(({ kind }) => kind === "reply")?.messages[0]?.text;
  narrator.outcome(
    `It has the signer verify a webhook (${status}), and replies ${JSON.stringify(reply ?? null)}`,
    status === 200 && reply === "You said: hello",
  );

  const body = JSON.stringify({ events });
  const sent = line.messages.length;
  const headers = { "x-line-signature": createHmac("sha256", "a guess").update(body).digest("base64") };
  const forged = await fetch(url, { method: "POST", headers, body });
  narrator.outcome(
    `It answers a forged webhook with ${forged.status}`,
    forged.status === 401 && line.messages.length === sent,
  );
}

/** Gives an assertion that the bot was left holding. */
export async function playBot(stage: Stage): Promise<string> {
  const files = readdirSync(join(stage.folder, "bot")).sort().join(", ");
  stage.narrator.heading(`The bot, which holds only ${files}`);
  const signer = new SignerClient(botOptions(stage));
  const server = echoServer(signer, stage.line.url);
  try {
    const assertion = await sendFirstMessage(stage, signer);
    await once(server.listen(0, "127.0.0.1"), "listening");
    await answerWebhooks(stage, `http://127.0.0.1:${(server.address() as AddressInfo).port}/webhook`);
    return assertion;
  } finally {
    server.close().closeAllConnections();
    await signer.close();
  }
}
