/** A small program in each language, with the trust setting that docs/stand-in.md gives for it. */
import { copyFileSync, realpathSync } from "node:fs";
import { join } from "node:path";
import { must } from "../../../support/must.js";
import { tempFolder } from "../../../support/scratch.js";
import type { Settings } from "../../../support/stand-in-host.js";
import { lacks } from "../../../support/tools.js";

/** The command takes a URL and a body, and prints the status. */
type Client = (trusted: { ca: string; bundle: string }) => Promise<{ words: string[]; settings: Settings }>;

const PYTHON313 = process.env.PYTHON313 ?? "python3.13";

const script = (name: string) => join(import.meta.dirname, name);
const withBundle =
  (variable: string, ...words: string[]): Client =>
  async ({ bundle }) => ({ words, settings: { [variable]: bundle } });

export const CLIENTS: Record<string, Client> = {
  Node: async ({ ca }) => ({ words: [process.execPath, script("post.mjs")], settings: { NODE_EXTRA_CA_CERTS: ca } }),
  curl: withBundle("CURL_CA_BUNDLE", "sh", script("post.sh")),
  Python: withBundle("SSL_CERT_FILE", "/usr/bin/python3", script("post.py")),
  "Python 3.13": withBundle("SSL_CERT_FILE", PYTHON313, script("post.py")),
  Ruby: withBundle("SSL_CERT_FILE", "ruby", script("post.rb")),
  "PHP's streams": withBundle("SSL_CERT_FILE", "php", script("post-stream.php")),
  "PHP's curl": async ({ bundle }) => ({
    words: ["php", "-d", `curl.cainfo=${bundle}`, script("post-curl.php")],
    settings: {},
  }),
  async Java({ ca }) {
    const folder = tempFolder();
    const store = join(folder, "bot-cacerts");
    const keytool = realpathSync((await must(["sh", "-c", "command -v keytool"])).trim());
    copyFileSync(join(keytool, "../../lib/security/cacerts"), store);
    const importing = ["-importcert", "-noprompt", "-alias", "stand-in", "-file", ca];
    await must([keytool, ...importing, "-keystore", store, "-storepass", "changeit"]);
    await must(["javac", "-d", folder, script("Post.java")]);
    const options = `-Djavax.net.ssl.trustStore=${store} -Djavax.net.ssl.trustStorePassword=changeit`;
    return { words: ["java", "-cp", folder, "Post"], settings: { JAVA_TOOL_OPTIONS: options } };
  },
};

export const lacksClients = () => [PYTHON313, "ruby", "php", "javac"].some((program) => lacks(program));
