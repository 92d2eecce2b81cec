/** What each language accepts from a stand-in CA, if its key had been kept. */
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import {
  type Authority,
  createAuthority,
  generateTlsKey,
  issue,
  type Subject,
} from "../../../src/operator/ca/issuing.js";
import { createStandInAuthority } from "../../../src/operator/ca/stand-in.js";
import { privateKeyPem } from "../../../src/shared/encoding/private-key.js";
import { LINE_HOSTS } from "../../../src/shared/stand-in.js";
import { saved } from "../../client/real-signer.js";
import { CHECKOUT } from "../../support/must.js";
import { isolatedHost } from "../../support/stand-in-host.js";
import { lacksRoot } from "../../support/tools.js";
import { CLIENTS, lacksClients } from "./stand-in/clients.js";

const OTHER_NAMES = ["bank.example", "access.line.me", "www.api.line.me"];
const OTHERS = [...OTHER_NAMES, "127.0.0.1"];
const hosts = `127.0.0.1 ${[...LINE_HOSTS, ...OTHER_NAMES].join(" ")}`;

async function certify(ca: Authority, name: string, keys = generateTlsKey()) {
  const subject: Subject = {
    usage: "server",
    title: "test",
    names: [{ type: /^\d/.test(name) ? "ip" : "dns", value: name }],
  };
  const certificate = await issue(ca, subject, keys.publicKey, 3600, Date.now());
  return { name, certificate, keys, cert: certificate.toString(), key: privateKeyPem(keys.privateKey) };
}

/** Serves each certificate, and gives the names for which a client that trusts `pem` completes a call. */
async function acceptedNames(client: string, pem: string, served: { name: string; cert: string; key: string }[]) {
  const { launch } = isolatedHost();
  const servers = served.map(({ name, cert, key }, index) => ({
    name,
    cert,
    key,
    host: "127.0.0.1",
    port: 8000 + index,
  }));
  const input = JSON.stringify(servers);
  await launch([process.execPath, join(CHECKOUT, "test/support/tls-servers.mjs")], {}, { input }).printed(
    "stdout",
    /listening/,
  );
  const file = saved("trusted.crt", pem);
  const { words, settings } = await CLIENTS[client]({ ca: file, bundle: file });
  const accepted = [];
  for (const { name, port } of servers) {
    const call = launch(
      [...words, `https://${name}:${port}/`, "{}"],
      { ...settings, LINE_CHANNEL_ACCESS_TOKEN: "none" },
      { hosts },
    );
    const { stdout, stderr } = await call.ended;
    if (stdout === "200") accepted.push(name);
    else expect(stdout + stderr).toMatch(/subtree violation|certificate verify failed|SSLHandshakeException/);
  }
  return accepted;
}

async function acceptedUnder(client: string, ca: Authority) {
  const served = await Promise.all([...LINE_HOSTS, ...OTHERS].map((name) => certify(ca, name)));
  return acceptedNames(client, ca.certificate.toString(), served);
}

describe.skipIf(lacksRoot() || lacksClients())("a stand-in CA", () => {
  test.each(Object.keys(CLIENTS).filter((client) => client !== "Java"))(
    "gives %s LINE's two names, and no other name or address",
    async (client) => {
      expect(await acceptedUnder(client, await createAuthority(Date.now()))).toEqual([...LINE_HOSTS, ...OTHERS]);
      expect(await acceptedUnder(client, await createStandInAuthority(Date.now()))).toEqual(LINE_HOSTS);
    },
  );

  test("gives Java any name, since Java ignores the constraints of a CA that it trusts", async () => {
    expect(await acceptedUnder("Java", await createStandInAuthority(Date.now()))).toEqual([...LINE_HOSTS, ...OTHERS]);
  });

  test("gives Java no name that the gateway's key signs for, and no other at all if it trusts stand-in.crt instead", async () => {
    const ca = await createStandInAuthority(Date.now());
    const gateway = await certify(ca, "api.line.me");
    const asCa = { certificate: gateway.certificate, key: gateway.keys.privateKey };
    const below = await certify(asCa, "bank.example");
    const sameSubjectAndKey = await certify(asCa, "access.line.me", gateway.keys);
    const byGateway = [gateway, { ...below, cert: below.cert + gateway.cert }, sameSubjectAndKey];
    expect(await acceptedNames("Java", ca.certificate.toString(), byGateway)).toEqual(["api.line.me"]);
    const byCa = await Promise.all(OTHERS.map((name) => certify(ca, name)));
    expect(await acceptedNames("Java", gateway.cert, [...byGateway, ...byCa])).toEqual(["api.line.me"]);
  });
});
