/** A long-running bot on the library. On each SIGUSR2 it asks for an assertion and pushes, and prints how that went. */
import { messagingApi } from "@line/bot-sdk";
import { SignerClient } from "../../dist/client/index.js";

const signer = SignerClient.fromEnv({ timeoutMs: 60_000 });
const baseURL = process.env.LINE_SIGNER_LINE_URL;
const line = signer
  .tokens("shop")
  .bind((channelAccessToken) => new messagingApi.MessagingApiClient({ channelAccessToken, baseURL }));

process.on("SIGUSR2", async () => {
  try {
    await signer.assertion("shop");
    await line.pushMessage({ to: "U1", messages: [{ type: "text", text: "hello" }] });
    console.log("ok");
  } catch (error) {
    console.log(error.code ?? error.message);
  }
});
setInterval(() => {}, 60_000);
console.error("ready");
