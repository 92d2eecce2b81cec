import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { rootCertificates } from "node:tls";
import type { Command } from "commander";
import { print, shellWord } from "../../shared/command/terminal.js";
import { notAfter } from "../../shared/encoding/chain.js";
import { privateKeyPem } from "../../shared/encoding/private-key.js";
import { PUBLIC, SECRET } from "../../shared/files/access.js";
import { readBytes } from "../../shared/files/read.js";
import { LINE_HOSTS } from "../../shared/stand-in.js";
import { Transaction } from "../edit/transaction.js";
import { createStandInCertificate } from "./stand-in.js";

/** Where Debian and Alpine, Red Hat, and SUSE keep the roots that the host trusts. */
const HOST_ROOTS = ["/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt", "/etc/ssl/ca-bundle.pem"];

/** A host with no such file, such as a small container, has only Node's own roots. */
function readPublicRoots(): { source: string; pem: string } {
  const file = HOST_ROOTS.find((path) => existsSync(path));
  if (file) return { source: file, pem: readBytes(file).toString() };
  return { source: "Node", pem: rootCertificates.join("\n") };
}

async function makeStandInFiles({ out }: { out: string }, command: Command): Promise<void> {
  if (out === "") command.error("error: give --out a folder");
  const roots = readPublicRoots();
  const { ca, certificate, key } = await createStandInCertificate(Date.now());
  const keyFile = resolve(out, "stand-in.key");
  const certFile = resolve(out, "stand-in.crt");
  const caFile = resolve(out, "stand-in-ca.crt");
  const bundleFile = resolve(out, "ca-bundle.crt");
  await Transaction.run(async (files) => {
    files.create(keyFile, privateKeyPem(key), SECRET);
    files.create(certFile, certificate.toString(), PUBLIC);
    files.create(caFile, ca.toString(), PUBLIC);
    files.create(bundleFile, `${roots.pem.trimEnd()}\n${ca.toString()}`, PUBLIC);
  });
  print(
    `Made a certificate for ${LINE_HOSTS.join(" and ")}, until ${new Date(notAfter(certificate)).toISOString()}.`,
    `Its CA's key was not kept. ca-bundle.crt has the roots of ${roots.source}, and then that CA.`,
    "",
    "Start the gateway with these flags, and let port 443 lead to its --listen address:",
    `  --tls-cert ${shellWord(certFile)} --tls-key ${shellWord(keyFile)}`,
    "",
    "Put the gateway's address in the bot's own hosts file. The gateway must not see this line:",
    `  127.0.0.1 ${LINE_HOSTS.join(" ")}`,
    "",
    "Give the bot the setting for its language, and never stand-in.key:",
    `  Node               NODE_EXTRA_CA_CERTS=${shellWord(caFile)}`,
    `  Python, Ruby, PHP  SSL_CERT_FILE=${shellWord(bundleFile)}`,
    `  Python's requests  REQUESTS_CA_BUNDLE=${shellWord(bundleFile)}`,
    `  curl               CURL_CA_BUNDLE=${shellWord(bundleFile)}`,
    `  PHP's curl         curl.cainfo=${shellWord(bundleFile)} in php.ini`,
    `  Java               ${shellWord(caFile)} in its trust store, as docs/stand-in.md shows`,
    "",
    "Then, where the bot runs and with its settings: line-signer doctor --stand-in",
  );
}

export function register(program: Command): void {
  program
    .command("stand-in-cert")
    .description("make the certificate with which a gateway answers as api.line.me")
    .requiredOption("--out <dir>", "the folder for the four files; none is overwritten")
    .action(makeStandInFiles);
}
