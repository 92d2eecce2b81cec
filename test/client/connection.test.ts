import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { createServer, type RequestListener } from "node:http";
import { join } from "node:path";
import { inspect } from "node:util";
import { afterEach, describe, expect, test, vi } from "vitest";
import type { SignerClientOptions } from "../../src/client/index.js";
import {
  botFiles,
  caFile,
  certify,
  errorOf,
  folder,
  hanging,
  listen,
  openssl,
  refusing,
  startScene,
  startStandIn,
} from "./stand-in.js";

const NO_FILES = { certFile: undefined, keyFile: undefined };
const pem = (path: string) => readFileSync(path, "utf8");
const otherCa = certify("other-ca");

function saved(name: string, content: string | Buffer): string {
  writeFileSync(join(folder, name), content);
  return join(folder, name);
}

function bundle(name: string, flags = ""): string {
  openssl(`pkcs12 -export -in bot.crt -inkey bot.key -passout pass:sesame -out ${name}${flags}`);
  return join(folder, name);
}

afterEach(() => {
  vi.unstubAllEnvs();
  vi.useRealTimers();
});

describe("options", () => {
  test.each<[object, string]>([
    [{ url: undefined }, "https://HOST:PORT"],
    [{ url: [] }, "https://HOST:PORT"],
    [{ url: "http://127.0.0.1:8443" }, "https://HOST:PORT"],
    [{ url: "https://user:password@127.0.0.1" }, "https://HOST:PORT"],
    [{ url: "https://127.0.0.1/v1" }, "no path"],
    [{ lineUrl: "http://line.invalid" }, "on loopback"],
    [{ lineUrl: "http://127.0.0.1.invalid" }, "on loopback"],
    [{ rejectUnauthorized: false }, 'no option "rejectUnauthorized"'],
    [{ timeoutMs: 0 }, "timeoutMs"],
    [{ fetch: "proxy" }, "not a function"],
    [{ caFile: undefined }, "No CA"],
    [{ keyFile: undefined }, "one identity"],
    [{ key: "text" }, "Both key and keyFile"],
  ])("%j is refused at once", async (options, words) => {
    const { connect } = await startScene();
    const error = await errorOf(() => connect(options));
    expect(error).toMatchObject({ code: "invalid_options", message: expect.stringContaining(words) });
  });

  test.each([1_797_820_000, 86_400_000, 59, 90.5, "3600"])(
    "the lifetime %j is refused, with unit and range",
    async (value) => {
      const { signer } = await startScene();
      const options = { tokenExp: value as number };
      for (const call of [() => signer.tokens("shop", options), () => signer.assertion("shop", options)]) {
        expect((await errorOf(call)).message).toMatch(/seconds from 60 to 2592000.*not a timestamp or milliseconds/);
      }
    },
  );

  test.each<[unknown, object]>([
    [undefined, {}],
    ["a\nb", {}],
    ["shop", { kind: "v3" }],
    ["shop", { lineURL: "" }],
    ["shop", { kind: "stateless", tokenExp: 60 }],
  ])("tokens(%j, %j) is refused", async (channel, options) => {
    const { signer } = await startScene();
    expect(await errorOf(() => signer.tokens(channel as string, options))).toMatchObject({ code: "invalid_options" });
  });
});

describe("credentials", () => {
  const windows = (encode: (text: string) => Buffer) => () => {
    const resave = (path: string, name: string) => saved(name, encode(`\uFEFF${pem(path).replaceAll("\n", "\r\n")}`));
    return {
      certFile: resave(botFiles.certFile, "w1"),
      keyFile: resave(botFiles.keyFile, "w2"),
      caFile: resave(caFile, "w3"),
    };
  };
  const encryptedKey = () => {
    openssl("pkey -in bot.key -aes256 -passout pass:sesame -out locked.key");
    return { keyFile: join(folder, "locked.key") };
  };

  test.each<[string, () => Partial<SignerClientOptions>]>([
    [
      "PEM text",
      () => ({
        ...NO_FILES,
        caFile: undefined,
        cert: pem(botFiles.certFile),
        key: pem(botFiles.keyFile),
        ca: pem(caFile),
      }),
    ],
    ["a PKCS#12 file", () => ({ ...NO_FILES, pfxFile: bundle("a.p12"), passphrase: "sesame" })],
    ["PKCS#12 bytes", () => ({ ...NO_FILES, pfx: readFileSync(bundle("b.p12")), passphrase: "sesame" })],
    ["an encrypted key", () => ({ ...encryptedKey(), passphrase: "sesame" })],
    ["files with a BOM and CRLF", windows((text) => Buffer.from(text))],
    ["UTF-16LE files", windows((text) => Buffer.from(text, "utf16le"))],
    ["UTF-16BE files", windows((text) => Buffer.from(text, "utf16le").swap16())],
  ])("work as %s", async (_, options) => {
    const { connect, standIn } = await startScene();
    await connect(options()).identity();
    expect(standIn.callers).toEqual(["bot"]);
  });

  test.each<[RegExp, () => Partial<SignerClientOptions>]>([
    [/Cannot read .*missing \(ENOENT\)/, () => ({ keyFile: join(folder, "missing") })],
    [/not a regular file/, () => ({ keyFile: folder })],
    [/looks like a file's content/, () => ({ keyFile: pem(botFiles.keyFile) })],
    [/bot.key holds no PEM certificate/, () => ({ certFile: botFiles.keyFile })],
    [/bot.key holds no PEM certificate/, () => ({ caFile: botFiles.keyFile })],
    [/bot.crt holds no PEM private key/, () => ({ keyFile: botFiles.certFile })],
    [/is not the key of/, () => ({ keyFile: otherCa.keyFile })],
    [/is encrypted/, encryptedKey],
    [/passphrase .* wrong/, () => ({ ...NO_FILES, pfxFile: bundle("c.p12"), passphrase: "no" })],
    [/not a PKCS#12 bundle/, () => ({ ...NO_FILES, pfxFile: caFile })],
    [/RC2.*AES-256/, () => ({ ...NO_FILES, pfxFile: bundle("d.p12", " -legacy"), passphrase: "sesame" })],
  ])("that are unusable say %s, and show no content", async (message, options) => {
    const { connect } = await startScene();
    const error = await errorOf(() => connect(options()));
    expect(error.message).toMatch(message);
    expect(inspect(error)).not.toContain(pem(botFiles.keyFile).split("\n")[1]);
  });

  test("renewed files are taken up with no restart, and a half-renewed pair is not", async () => {
    const { connect, standIn, events } = await startScene();
    const [live, next] = [certify("first", "ca"), certify("second", "ca")];
    const signer = connect(live);
    await signer.identity();
    copyFileSync(next.certFile, live.certFile);
    await signer.identity();
    copyFileSync(next.keyFile, live.keyFile);
    await signer.identity();
    expect(standIn.callers).toEqual(["first", "first", "second"]);
    expect(events).toMatchObject([{ type: "credentials_failed", error: { code: "invalid_credentials" } }]);
  });
});

describe("TLS", () => {
  test("a certificate from another CA gets the likely causes", async () => {
    const { connect } = await startScene();
    const alien = certify("alien", "other-ca");
    const error = await errorOf(connect(alien).identity());
    expect(error).toMatchObject({ code: "certificate_refused", hop: "signer" });
    expect(error.hint).toMatch(/CA that the signer does not trust.*intermediate.*CRL/);
    const { url } = await startStandIn({ maxVersion: "TLSv1.2" });
    expect((await errorOf(connect({ url, ...alien }).identity())).message).toMatch("the bot's certificate");
  });

  test("a certificate without clientAuth, or past its end, is told so", async () => {
    const { connect } = await startScene();
    const signer = connect(certify("server-only", "ca", "extendedKeyUsage=serverAuth"));
    expect((await errorOf(signer.identity())).message).toMatch(/lacks the clientAuth usage.*extendedKeyUsage=/);
    vi.setSystemTime(Date.now() + 3 * 86_400_000);
    expect((await errorOf(signer.identity())).message).toMatch(/expired on .*client renew/);
  });

  test("the signer's certificate is verified, whatever the environment says", async () => {
    vi.stubEnv("NODE_TLS_REJECT_UNAUTHORIZED", "0");
    const { connect, standIn } = await startScene();
    expect(await errorOf(connect({ caFile: otherCa.certFile }).identity())).toMatchObject({ code: "signer_untrusted" });
    const files = certify("elsewhere", "ca", "subjectAltName=DNS:elsewhere.invalid");
    const misnamed = await startStandIn({ cert: pem(files.certFile), key: pem(files.keyFile) });
    expect((await errorOf(connect({ url: misnamed.url }).identity())).hint).toMatch("issued for 127.0.0.1");
    expect([...standIn.callers, ...misnamed.callers]).toEqual([]);
  });

  test("an intermediate alone serves as the CA", async () => {
    const { connect } = await startScene();
    const intermediate = certify("intermediate", "ca", "basicConstraints=critical,CA:TRUE");
    const files = certify("below", "intermediate", "subjectAltName=IP:127.0.0.1");
    const { url } = await startStandIn({ cert: pem(files.certFile), key: pem(files.keyFile) });
    expect(await connect({ url, caFile: intermediate.certFile }).identity()).toMatchObject({ client: "bot" });
  });

  test("the signer is never reached through fetch", async () => {
    const fetch = vi.fn();
    const { signer } = await startScene({ fetch });
    expect(await signer.assertion("shop")).toMatchObject({ channel_id: "1001" });
    expect(fetch).not.toHaveBeenCalled();
  });

  test("a plain HTTP port is told apart from a refused certificate", async () => {
    const { connect } = await startScene();
    const url = (await listen(createServer())).replace("http", "https");
    expect(await errorOf(connect({ url }).identity())).toMatchObject({
      code: "signer_unreachable",
      hint: expect.stringContaining("`listen` address"),
    });
  });
});

describe("replicas", () => {
  test.each<[string, RequestListener]>([
    ["answers 503", refusing("audit_unavailable")],
    ["answers in HTML", (_, response) => response.writeHead(403).end("<html>")],
    ["gives an empty 200", (_, response) => response.end("{}")],
    ["drops the connection", (request) => request.socket.destroy()],
    ["breaks off its reply", (request, response) => response.write("{", () => request.socket.destroy())],
  ])("one that %s is passed over, then and afterwards", async (_, fault) => {
    const { connect, standIn } = await startScene();
    const broken = Object.assign(await startStandIn(), { fault });
    const signer = connect({ url: [broken.url, standIn.url] });
    for (const _ of [1, 2]) await signer.assertion("shop");
    expect([broken.callers.length, standIn.callers.length]).toEqual([1, 2]);
  });

  test("when all hang, before or within the reply, each is tried and named", async () => {
    const { connect, standIn } = await startScene();
    const other = await startStandIn();
    [standIn.fault, other.fault] = [hanging, (_, response) => response.write("{")];
    const error = await errorOf(connect({ url: [standIn.url, other.url], timeoutMs: 200 }).identity());
    expect(error.code).toBe("signer_unreachable");
    for (const { url } of [standIn, other]) expect(error.message).toContain(`${url} did not answer (timed out)`);
  });

  test.each(["client_not_allowed", "rate_limited"] as const)("%s is final", async (code) => {
    const { connect, standIn } = await startScene();
    const first = Object.assign(await startStandIn(), { fault: refusing(code) });
    const error = await errorOf(connect({ url: [first.url, standIn.url] }).assertion("shop"));
    expect(error).toMatchObject({ code, hop: "signer", requestId: "signer-1", hint: "Ask the operator." });
    expect(standIn.callers).toEqual([]);
  });

  test("connections are kept, and one that closes under a request costs no call", async () => {
    const { signer, standIn } = await startScene();
    for (const _ of [1, 2]) await signer.identity();
    expect(standIn.connections).toBe(1);
    standIn.fault = (request) => {
      standIn.fault = undefined;
      request.socket.destroy();
    };
    await signer.identity();
    expect(standIn.connections).toBe(2);
  });
});
