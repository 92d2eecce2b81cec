/** Which proxy a bot's command uses for LINE. The signer is always reached directly. */
import type { Command } from "commander";
import type { Line } from "../client/internal.js";
import type { EgressProxy } from "../gateway/line/egress.js";
import { printToStderr } from "../shared/command/terminal.js";
import { decodeSecret } from "../shared/encoding/text.js";
import { orUndefined } from "../shared/failure.js";
import { readBytes } from "../shared/files/read.js";
import { LINE_API_URL } from "../shared/protocol.js";

interface Flags {
  proxy?: string;
  proxyPasswordFile?: string;
  lineUrl?: string;
}

const readVariable = (name: string): string | undefined =>
  process.env[name.toLowerCase()] || process.env[name] || undefined;

/** Whether NO_PROXY names the host, with or without its port, or a domain above it. */
function isExempt({ hostname, host }: URL): boolean {
  const entries = (readVariable("NO_PROXY") ?? "").toLowerCase().split(/[\s,]+/);
  if (entries.includes("*")) return true;
  const suffixes = entries.filter((entry) => entry !== "").map((entry) => `.${entry.replace(/^\*?\./, "")}`);
  return suffixes.some((suffix) => `.${hostname}`.endsWith(suffix) || `.${host}`.endsWith(suffix));
}

/** Node's own two switches for the usual variables. They count here on every version, also one that lacks them. */
function usesVariables(): boolean {
  const options = [...process.execArgv, ...(process.env.NODE_OPTIONS ?? "").split(/\s+/)];
  return process.env.NODE_USE_ENV_PROXY === "1" || options.includes("--use-env-proxy");
}

function findProxyInVariables(lineUrl: string | undefined): string | undefined {
  const line = orUndefined(() => new URL(lineUrl || LINE_API_URL));
  if (!line || isExempt(line)) return undefined;
  const httpsProxy = readVariable("HTTPS_PROXY");
  const httpProxy = readVariable("HTTP_PROXY");
  if (usesVariables()) return line.protocol === "https:" ? (httpsProxy ?? httpProxy) : (httpProxy ?? httpsProxy);
  if (httpsProxy) {
    printToStderr(
      "warning: HTTPS_PROXY is ignored, and LINE is reached directly. To use a proxy, give --proxy or LINE_SIGNER_PROXY.",
    );
  }
  return undefined;
}

/** Undefined unless the text is a proxy's URL, with nothing after its port. */
function parseProxyUrl(text: string): { origin: string; user: string; password: string } | undefined {
  try {
    const url = new URL(text.includes("://") ? text : `http://${text}`);
    if (!/^https?:$/.test(url.protocol) || url.pathname !== "/" || url.search || url.hash) return undefined;
    return { origin: url.origin, user: decodeURIComponent(url.username), password: decodeURIComponent(url.password) };
  } catch {
    return undefined;
  }
}

/** No message shows the value, since it may hold the password. */
export function readProxyFlags(command: Command): EgressProxy | undefined {
  const { proxy, proxyPasswordFile: file, lineUrl } = command.optsWithGlobals<Flags>();
  const text = proxy || findProxyInVariables(lineUrl);
  const password = file ? decodeSecret(readBytes(file), file) : process.env.LINE_SIGNER_PROXY_PASSWORD || undefined;
  if (!text && password) command.error("error: a proxy's password is given, and no --proxy");
  if (!text) return undefined;

  const url = parseProxyUrl(text);
  if (!url) {
    command.error(
      "error: give the proxy as http://[USER@]HOST:PORT. In a URL, a password's / ? and # need percent-encoding",
    );
  }
  if (url.password && command.getOptionValueSourceWithGlobals("proxy") === "cli") {
    command.error(
      "error: every user can see a flag, so give the password in --proxy-password-file or LINE_SIGNER_PROXY_PASSWORD",
    );
  }
  if (password && !url.user)
    command.error("error: a proxy's password needs a user, as in --proxy http://USER@HOST:PORT");
  const credentials = Buffer.from(`${url.user}:${password ?? url.password}`).toString("base64");
  return { origin: url.origin, authorization: url.user ? `Basic ${credentials}` : undefined };
}

/** The library's options for reaching LINE. undici is loaded with the first request, so `assertion` does without it. */
export function lineOptions(
  command: Command,
  proxy: EgressProxy | undefined,
): { lineUrl: string | undefined; fetch: Line["fetch"] } {
  let loading: Promise<Line["fetch"]> | undefined;
  return {
    lineUrl: command.optsWithGlobals<Flags>().lineUrl || undefined,
    async fetch(url, init) {
      loading ??= import("../gateway/line/egress.js").then(({ createLineFetch }) => createLineFetch(proxy));
      return (await loading)(url, init);
    },
  };
}
