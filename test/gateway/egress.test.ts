/** A gateway that sees the bot's hosts entry finds a stand-in where LINE should be. */
import { X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { createServer } from "node:https";
import { beforeAll, expect, test } from "vitest";
import { connectTo } from "../../src/gateway/line/egress.js";
import { createStandInCertificate } from "../../src/operator/ca/stand-in.js";
import { saved } from "../client/real-signer.js";
import { listen } from "../client/scene.js";
import { authority, issue, serverLeaf } from "../support/openssl.js";
import { signerScene, siteWithSecret, startGateway } from "./scene.js";

const PROBLEM = "The gateway sees the bot's hosts entry";

const pairOf = ({ pem, keyFile }: ReturnType<typeof serverLeaf>) => ({ cert: pem, key: readFileSync(keyFile) });

let scene: Awaited<ReturnType<typeof signerScene>>;
beforeAll(async () => {
  scene = await signerScene(await siteWithSecret());
});

test("the certificate of stand-in-cert is known as a stand-in, although it is not trusted", async () => {
  const { certificate, key } = await createStandInCertificate(Date.now());
  const url = await listen(
    createServer({ cert: String(certificate), key: key.export({ type: "pkcs8", format: "pem" }) }),
  );
  await expect(connectTo(new URL(url), undefined)).rejects.toThrow("SEES_HOSTS_ENTRY");
});

test("the gateway's own certificate is a stand-in if it names LINE, and not if a relay merely shares it", async () => {
  const issuer = authority("Root");
  const leafFor = (name: string) => issue("gateway", { issuer, extensions: [`subjectAltName=DNS:${name}`] });
  const [forLine, other, wildcard] = [leafFor("api.line.me"), leafFor("api.line.me"), leafFor("*.bank.example")];
  const connect = async (served: typeof other, own: typeof other) =>
    connectTo(new URL(await listen(createServer(pairOf(served)))), undefined, () => new X509Certificate(own.pem));
  await expect(connect(forLine, forLine)).rejects.toThrow("SEES_HOSTS_ENTRY");
  await expect(connect(forLine, other)).rejects.toThrow(/^HANDSHAKE_UNABLE/);
  await expect(connect(wildcard, wildcard)).rejects.toThrow(/^HANDSHAKE_UNABLE/);
});

test("a stand-in that the gateway trusts gets no assertion and no token, and the error names the hosts entry", async () => {
  const [real, standIn] = [authority("Root"), authority("line-signer stand-in CA 1")];
  const arrived: unknown[] = [];
  const server = createServer(pairOf(serverLeaf(standIn)), (request, response) => {
    arrived.push(request.url);
    response
      .writeHead(200, { connection: "close" })
      .end(JSON.stringify({ access_token: "real", token_type: "Bearer", expires_in: 900, key_id: "k" }));
  });
  const trusted = saved("trusted.crt", readFileSync(real.certFile, "utf8") + readFileSync(standIn.certFile, "utf8"));
  const env = { ...scene.env, LINE_SIGNER_LINE_URL: await listen(server), NODE_EXTRA_CA_CERTS: trusted };
  const gateway = await startGateway(env);
  const push = async () => (await gateway.call("POST /v2/bot/message/reply", {})).text();
  await gateway.printed("stderr", new RegExp(`"${PROBLEM}`));
  expect([await push(), arrived]).toEqual([expect.stringContaining(PROBLEM), []]);

  // The entry comes only after the gateway has its token.
  server.setSecureContext(pairOf(serverLeaf(real)));
  await gateway.printed("stderr", /got a token/);
  server.setSecureContext(pairOf(serverLeaf(standIn)));
  const named = expect.stringMatching(new RegExp(`${PROBLEM}.* Nothing was sent`));
  expect([await push(), await push(), arrived]).toEqual([named, named, ["/oauth2/v2.1/token"]]);
});
