/** `doctor --stand-in`, in a network namespace with only loopback. */
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { type Authority, createAuthority, generateTlsKey, issue } from "../../../src/operator/ca/issuing.js";
import { createStandInAuthority } from "../../../src/operator/ca/stand-in.js";
import { privateKeyPem } from "../../../src/shared/encoding/private-key.js";
import { LINE_HOSTS } from "../../../src/shared/stand-in.js";
import { saved } from "../../client/real-signer.js";
import { CHECKOUT } from "../../support/must.js";
import { MAIN } from "../../support/process.js";
import { CHANNEL_ID } from "../../support/site.js";
import { HOSTS, type Settings, standInScene } from "../../support/stand-in-host.js";
import { lacksRoot } from "../../support/tools.js";

const DAY = 86_400;

const leadingTo = (address: string) => `${address} ${LINE_HOSTS.join(" ")}`;
const trusting = (ca: Authority) => ({ NODE_EXTRA_CA_CERTS: saved("ca.crt", ca.certificate.toString()) });

async function server(host: string, ca: Authority, lifetime: number) {
  const { privateKey, publicKey } = generateTlsKey();
  const names = LINE_HOSTS.map((value) => ({ type: "dns" as const, value }));
  const certificate = await issue(ca, { usage: "server", title: "test", names }, publicKey, lifetime, Date.now());
  return { host, port: 443, cert: certificate.toString(), key: privateKeyPem(privateKey) };
}

const isSkipped = lacksRoot();

describe.skipIf(isSkipped)("doctor --stand-in", async () => {
  if (isSkipped) return;
  const { launch, files, token } = await standInScene();
  const [publicCa, otherStandInCa] = [await createAuthority(Date.now()), await createStandInAuthority(Date.now())];
  const input = JSON.stringify([
    await server("127.0.0.2", publicCa, 365 * DAY),
    await server("127.0.0.3", otherStandInCa, 10 * DAY),
    await server("127.0.0.4", otherStandInCa, -60),
  ]);
  const others = launch([process.execPath, join(CHECKOUT, "test/support/tls-servers.mjs")], {}, { input });
  await others.printed("stdout", /listening/);

  const right = { NODE_EXTRA_CA_CERTS: files.ca, LINE_CHANNEL_ACCESS_TOKEN: token };
  const doctor = (settings: Settings, hosts = HOSTS, ...flags: string[]) =>
    launch([process.execPath, MAIN, "doctor", "--stand-in", ...flags], { ...right, ...settings }, { hosts }).ended;

  test("passes with the name, the trust and the token right, and no client certificate", async () => {
    const exempt = { HTTPS_PROXY: "http://127.0.0.1:3128", NO_PROXY: "localhost, api.line.me,api-data.line.me" };
    const { code, stdout, stderr } = await doctor({ SSL_CERT_FILE: files.bundle, ...exempt });
    expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
    const links = stdout.split("\n").map((line) => /^ok +(\w+)/.exec(line)?.[1] ?? line);
    expect(links.join(" ")).toBe("name name trust trust token token ");
    expect(stdout).toContain(`stand-in of channel ${CHANNEL_ID}`);
    expect(stdout).not.toContain(token);
  });

  test.each<[string, string, RegExp, Settings, string?]>([
    ["one name is missing", "name", /api-data.line.me has no address.*hosts file/s, {}, "127.0.0.1 api.line.me"],
    ["nothing listens", "name", /ECONNREFUSED.*port 443/s, {}, leadingTo("127.0.0.9")],
    ["a trusted server is no stand-in", "name", /not a stand-in/, trusting(publicCa), leadingTo("127.0.0.2")],
    ["a second address is no stand-in", "name", /127.0.0.2, whose/, {}, `${HOSTS}\n${leadingTo("127.0.0.2")}`],
    ["a proxy is set", "proxy", /https_proxy is set.*NO_PROXY/s, { https_proxy: "http://127.0.0.1:3128" }],
    ["a proxy is set for HTTP alone", "proxy", /http_proxy is set/, { http_proxy: "http://127.0.0.1:3128" }],
    [
      "only one spelling of NO_PROXY has the names",
      "proxy",
      /HTTPS_PROXY is set and NO_PROXY does not/,
      { HTTPS_PROXY: "http://127.0.0.1:3128", no_proxy: LINE_HOSTS.join(), NO_PROXY: "localhost" },
    ],
    ["no trust is set", "trust", /none of NODE_EXTRA_CA_CERTS/, { NODE_EXTRA_CA_CERTS: "" }],
    ["a file is missing", "trust", /missing.crt does not exist/, { SSL_CERT_FILE: `${files.ca}.missing.crt` }],
    ["one of two settings is wrong", "trust", /with CURL_CA_BUNDLE=.*is refused/, { CURL_CA_BUNDLE: files.key }],
    [
      "the stand-in is another CA's, and Node is told not to verify",
      "trust",
      /is refused.*made with the gateway's stand-in.crt/s,
      { NODE_TLS_REJECT_UNAUTHORIZED: "0" },
      leadingTo("127.0.0.3"),
    ],
    ["it has ended", "trust", /CERT_HAS_EXPIRED.*stand-in-cert/s, trusting(otherStandInCa), leadingTo("127.0.0.4")],
    ["the token is missing", "token", /is not set.*--bot-env/s, { LINE_CHANNEL_ACCESS_TOKEN: "" }],
    [
      "the token is wrong",
      "token",
      /does not know this token.*--bot-env/s,
      { LINE_CHANNEL_ACCESS_TOKEN: `${token}\r` },
    ],
  ])("fails, and sends no other server anything, when %s", async (_, link, words, settings, hosts) => {
    const { code, stdout, stderr } = await doctor(settings, hosts, "--json");
    const { ok, findings } = JSON.parse(stdout);
    expect([code, ok, findings.at(-1)]).toMatchObject([1, false, { link, result: "failed" }]);
    expect(stderr).toMatch(words);
    expect(stdout + stderr).not.toContain(token);
    expect(others.output.stdout).toBe("listening\n");
  });

  test("refuses a channel's name, which it would not check", async () => {
    expect(await doctor({}, HOSTS, "shop")).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/takes no channel/),
    });
  });

  test("warns of a certificate that ends soon, and takes no empty answer for the gateway's", async () => {
    const { code, stdout } = await doctor(trusting(otherStandInCa), leadingTo("127.0.0.3"));
    expect(stdout).toMatch(/^warning name .*ends in 9d.*\n.*stand-in-cert/);
    expect([code, stdout]).toEqual([1, expect.stringMatching(/failed +token .*answered 200\n$/)]);
  });
});
