import { readFileSync } from "node:fs";
import { afterEach, expect, test, vi } from "vitest";
import { SignerClient } from "../../src/client/index.js";
import { fileOf, pfx } from "../support/openssl.js";
import { cleanUp } from "../support/scratch.js";
import { lacks } from "../support/tools.js";
import { realSigner } from "./real-signer.js";
import { errorOf } from "./scene.js";

const { scene, site } = await realSigner();
afterEach(() => void vi.unstubAllEnvs());

function setVariables(env: Record<string, string>) {
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
}

function fromEnv() {
  const signer = SignerClient.fromEnv({ timeoutMs: 60_000, onEvent() {} });
  cleanUp(() => signer.close());
  return signer;
}

test("fromEnv reads nothing until first use, names what is missing, and works once that is set", async () => {
  const { env } = await scene();
  setVariables({ ...env, LINE_SIGNER_KEY: "", LINE_SIGNER_CA: " " });
  const signer = fromEnv();
  const tokens = signer.tokens("shop");
  tokens.bind(() => ({}));
  signer.middleware("shop");
  signer.webhookHandler("shop", () => {});
  for (const call of [tokens.get(), signer.identity(), signer.verifyWebhook("shop", "", "")]) {
    const message = expect.stringContaining("LINE_SIGNER_KEY, LINE_SIGNER_CA must be set");
    expect(await errorOf(call)).toMatchObject({ code: "invalid_options", message });
  }
  setVariables(env);
  expect([await tokens.get(), signer.tokens("shop") === tokens]).toEqual([expect.any(String), true]);
});

test.each<[string, (pem: string) => string]>([
  ["as it is", (pem) => pem],
  ["escaped", (pem) => pem.replaceAll("\n", "\\n")],
  ["on one line", (pem) => pem.replaceAll("\n", " ")],
  ["in base64", (pem) => Buffer.from(pem).toString("base64")],
])("the variables can carry the content %s, for the commands too", async (_, form) => {
  const { env, command } = await scene();
  const names = ["LINE_SIGNER_CERT", "LINE_SIGNER_KEY", "LINE_SIGNER_CA"];
  const contents = Object.fromEntries(names.map((name) => [name, form(readFileSync(env[name], "utf8"))]));
  setVariables({ ...env, ...contents });
  expect((await fromEnv().identity()).client).toBe("order-bot");
  expect(await command(["assertion"], { env: contents })).toMatchObject({ code: 0 });
});

test.skipIf(lacks("openssl"))("they can name a .pfx and its passphrase's file", async () => {
  const { env } = await scene();
  const bundle = pfx([{ pem: readFileSync(site.bot.certFile, "utf8"), keyFile: site.bot.keyFile }], "sesame");
  const given = { LINE_SIGNER_PFX: bundle.toString("base64"), LINE_SIGNER_PASSPHRASE_FILE: fileOf("sesame\n") };
  setVariables({ ...env, LINE_SIGNER_CERT: "", LINE_SIGNER_KEY: "", ...given });
  expect((await fromEnv().identity()).client).toBe("order-bot");
});
