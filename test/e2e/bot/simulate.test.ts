import { expect, test } from "vitest";
import { realSigner, saved } from "../../client/real-signer.js";
import { SECRET, startBot } from "../../client/scene.js";
import { certificate } from "../../support/pki.js";
import { cli, MAIN, start } from "../../support/process.js";
import { CHANNEL_ID, KID } from "../../support/site.js";

const { site, running, scene } = await realSigner();
const jwkFile = saved("shop.jwk", (await site.ok("key", "public", "shop")).stdout);
const CHANNEL = ["--channel-id", CHANNEL_ID, "--public-key", jwkFile, "--kid", KID];

async function simulate(...flags: string[]) {
  const started = start(process.execPath, [MAIN, "simulate", "--listen", "127.0.0.1:0", ...CHANNEL, ...flags]);
  const [url] = await started.printed("stdout", /https?:[^"\s]+(?=["\n])/);
  return { ...started, url };
}

test("it gives tokens for the signer's key, signs webhooks with the given secret, and stops in order", async () => {
  const { url, child, ended } = await simulate("--secret-file", saved("secret", `${SECRET}\n`), "--json");
  const { signer } = await scene({ lineUrl: url });
  await signer.tokens("shop").get();
  expect(await signer.tokenKeyIds("shop")).toHaveLength(1);

  const bot = await startBot(signer);
  const body = JSON.stringify({ channelId: CHANNEL_ID, url: bot.url, events: [] });
  const headers = { "content-type": "application/json" };
  const response = await fetch(`${url}/simulator/webhooks`, { method: "POST", headers, body });
  expect(await response.json()).toEqual({ status: 200 });

  child.kill("SIGTERM");
  const { code, stdout } = await ended;
  expect([code, JSON.parse(stdout)]).toEqual([0, { url, channelId: CHANNEL_ID, kid: KID }]);
});

test("over HTTPS, a bot accepts it only once it trusts the certificate", async () => {
  const issuer = await certificate("test CA", { ca: true });
  const own = await certificate("LINE", { issuer, usage: "serverAuth", names: [{ type: "ip", value: "127.0.0.1" }] });
  const { url } = await simulate("--tls-cert", saved("crt", own.pem), "--tls-key", saved("key", own.keyPem));
  const { command } = await scene();
  const untrusted = await command(["token", "--line-url", url]);
  expect(untrusted).toMatchObject({ code: 1, stderr: expect.stringMatching(/line_unreachable.*NODE_EXTRA_CA_CERTS/s) });
  const env = { NODE_EXTRA_CA_CERTS: saved("ca.crt", issuer.pem) };
  expect(await command(["token", "--line-url", url], { env })).toMatchObject({ code: 0, stderr: "" });
});

test.each<[RegExp, number, string[]]>([
  [/HOST:PORT/, 2, ["--listen", "8080"]],
  [/--tls-cert needs --tls-key/, 2, ["--tls-cert", jwkFile]],
  [/--public-key needs --channel-id/, 2, ["--public-key", jwkFile]],
  [/EADDRINUSE/, 1, ["--listen", new URL(running.url).host]],
  [/PEM certificate/, 1, ["--tls-cert", jwkFile, "--tls-key", jwkFile]],
  [/string of digits/, 1, ["--channel-id", "shop"]],
  [/is not a JWK/, 1, ["--channel-id", "1", "--public-key", site.bot.certFile]],
  [/private key/, 1, ["--channel-id", "1", "--public-key", saved("jwk", JSON.stringify({ ...site.jwk, d: "x" }))]],
])("it refuses with %s", async (message, code, flags) => {
  const result = await cli(["simulate", "--listen", "127.0.0.1:0", ...flags]);
  expect(result).toEqual({ code, stdout: "", stderr: expect.stringMatching(message) });
});
