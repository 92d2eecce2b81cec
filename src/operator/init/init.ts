import { existsSync } from "node:fs";
import { isAbsolute, join, relative, resolve } from "node:path";
import { privateKeyPem } from "../../shared/encoding/private-key.js";
import { Failure } from "../../shared/failure.js";
import { type Access, PUBLIC, SECRET } from "../../shared/files/access.js";
import { readBytes } from "../../shared/files/read.js";
import type { Author } from "../../signer/config/journal.js";
import { loadSnapshot } from "../../signer/config/load/snapshot.js";
import { createAuthority } from "../ca/issuing.js";
import { issueServerCertificate, SERVER_LIFETIME } from "../ca/rotation.js";
import { withNotes } from "../edit/notes.js";
import { asUnsaved } from "../edit/problems.js";
import { Transaction } from "../edit/transaction.js";
import { Seal } from "../seal/seal.js";
import { generateCheckpointKey } from "./checkpoint-key.js";

export interface InitOptions {
  hosts: string[];
  listen: string;
  ops?: string | undefined;
  auditDir: string;
  /** Where the seal key goes, if not into the folder. */
  seal?: string | undefined;
  author?: Author;
}

/** Plain where that is safe, and otherwise a JSON string, which YAML reads as the same text. */
const yamlScalar = (text: string): string => (/^[\w./][\w./:-]*[\w/]$/.test(text) ? text : JSON.stringify(text));

function configText({ listen, ops, auditDir }: InitOptions, seal: string): string {
  return `# line-signer. Paths are relative to this file. A running signer takes up changes by itself.
version: 1
listen: ${yamlScalar(listen)}
# Plain HTTP for /healthz, /readyz, /status and /metrics.
${ops ? `ops: ${yamlScalar(ops)}` : "# ops: 127.0.0.1:9464"}
# Opens the sealed files. In production, keep it apart from them.
seal: ${yamlScalar(seal)}
channels: {}
clients: {}
revokedKeys: []
# Required fields stand last, so that a half-copied file is rejected.
audit:
  dir: ${yamlScalar(auditDir)}
  checkpointKey: keys/checkpoint.jwe # auditors get checkpoint.pub
tls:
  cert: tls/server.crt
  key: tls/server.key
  clientCa: tls/ca.crt
  caKey: tls/ca-key.jwe # only commands use it, never serve
`;
}

/** Sealed files stay out too: git would keep them for whoever gets the seal key later. */
const NOT_FOR_GIT = [
  "*.key",
  "*.jwe",
  "*.pem",
  "*.pfx",
  "*.p12",
  "*.env",
  "/keys/",
  "/secrets/",
  "*.jsonl",
  ".*-lock-*",
];

/** For a path that `relative` gave. */
const leadsOutside = (path: string): boolean => path.startsWith("..") || isAbsolute(path);

/** Adds the lines that the folder's .gitignore lacks. `paths` are relative to the folder. */
function writeGitignore(files: Transaction, folder: string, paths: string[]): void {
  const file = join(folder, ".gitignore");
  const bytes = existsSync(file) ? readBytes(file) : undefined;
  const text = bytes?.toString() ?? "";
  const patterns = paths
    .filter((path) => path !== "" && !leadsOutside(path) && !/\p{Cc}/u.test(path))
    .map((path) => `/${path.replace(/[\\*?[ ]/g, "\\$&")}`);
  const present = text.split(/\r?\n/);
  const missing = [...NOT_FOR_GIT, ...patterns].filter((line) => !present.includes(line));
  if (missing.length === 0) return;
  const lineEnd = text === "" || text.endsWith("\n") ? "" : "\n";
  const added = `${lineEnd}# line-signer: keys, secrets and logs do not belong in git.\n${missing.join("\n")}\n`;
  if (bytes) files.replace(file, Buffer.concat([bytes, Buffer.from(added)]), bytes);
  else files.create(file, added, PUBLIC);
}

/** Writes a whole signer into `folder`, or nothing. */
export function init(folder: string, options: InitOptions): Promise<{ config: string; sealFile: string }> {
  const config = join(folder, "signer.yaml");
  if (existsSync(config)) {
    throw new Failure(
      `${config} already exists`,
      "Nothing is overwritten. Use that configuration, or choose another folder.",
    );
  }
  const sealFile = options.seal ?? join(folder, "seal.key");
  const sealPath = relative(folder, sealFile);
  const sealSetting = leadsOutside(sealPath) ? resolve(sealFile) : sealPath;

  return Transaction.run(async (files) => {
    const seal = Seal.generate();
    const ca = await createAuthority(Date.now());
    const server = await issueServerCertificate(ca, options.hosts, SERVER_LIFETIME);
    const checkpoint = generateCheckpointKey();
    const write = (name: string, content: string, access: Access): void =>
      files.create(join(folder, name), content, access);

    files.create(sealFile, seal.serialize(), SECRET);
    write("tls/ca.crt", ca.certificate.toString(), PUBLIC);
    write("tls/ca-key.jwe", await seal.seal(privateKeyPem(ca.key), "ca-key"), SECRET);
    write("tls/server.crt", server.certificate.toString(), PUBLIC);
    write("tls/server.key", server.key, SECRET);
    write("keys/checkpoint.jwe", await seal.seal(checkpoint.privateKey, "checkpoint-key"), SECRET);
    write("checkpoint.pub", checkpoint.publicKey, PUBLIC);
    write("signer.yaml", withNotes("", configText(options, sealSetting), options.author), PUBLIC);
    const auditPath = relative(folder, resolve(folder, options.auditDir));
    writeGitignore(files, folder, [sealPath, auditPath, `${auditPath}.began`]);
    await loadSnapshot({ config }).catch(asUnsaved);
    return { config, sealFile };
  });
}
