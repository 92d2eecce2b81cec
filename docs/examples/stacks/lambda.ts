import type { LambdaFunctionURLEvent } from "aws-lambda";
import { echo, signer } from "./line.js";

// Lambda freezes the process after the answer, so this works first.
const handle = signer.webhookHandler("shop", ({ events }) => echo(events));

export async function handler(event: LambdaFunctionURLEvent) {
  const body = Buffer.from(event.body ?? "", event.isBase64Encoded ? "base64" : "utf8");
  const headers = { "x-line-signature": event.headers["x-line-signature"] ?? "" };
  const { status } = await handle(new Request("http://bot/", { method: "POST", headers, body }));
  return { statusCode: status };
}
