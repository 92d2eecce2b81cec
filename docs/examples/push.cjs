// CommonJS and plain fetch. Usage: node push.cjs USER_ID TEXT
const { SignerClient } = require("line-signer/client"); // or "line-signer-client"

const { env } = process;
const lineUrl = env.LINE_SIGNER_LINE_URL ?? "https://api.line.me";
const signer = SignerClient.fromEnv();
// A script that runs and exits takes a stateless token, which uses up none of the channel's 30.
const tokens = signer.tokens(env.LINE_SIGNER_CHANNEL, { kind: "stateless" });

async function push(to, text, mayRetry = true) {
  const token = await tokens.get();
  const response = await fetch(`${lineUrl}/v2/bot/message/push`, {
    method: "POST",
    headers: { authorization: `Bearer ${token}`, "content-type": "application/json" },
    body: JSON.stringify({ to, messages: [{ type: "text", text }] }),
    signal: AbortSignal.timeout(10_000),
  });
  if (response.status === 401 && mayRetry) {
    tokens.invalidate(token);
    return push(to, text, false);
  }
  if (!response.ok) throw new Error(`LINE answered ${response.status}`);
}

push(process.argv[2], process.argv[3]);
