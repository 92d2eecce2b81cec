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

const variable = (name: string): string | undefined =>
  process.env[name.toLowerCase()] || process.env[name] || undefined;

function isExempt({ hostname, host }: URL): boolean {
  const entries = (variable("NO_PROXY") ?? "").toLowerCase().split(/[\s,]+/);
  const covers = (name: string): boolean =>
    name === "*" || [hostname, host].some((each) => `.${each}`.endsWith(`.${name.replace(/^\*?\./, "")}`));
  return entries.some((name) => name !== "" && covers(name));
}

/** Node's own two switches for the usual variables. They count here on every version, also one that lacks them. */
function usesVariables(): boolean {
  const options = [...process.execArgv, ...(process.env.NODE_OPTIONS ?? "").split(/\s+/)];
  return process.env.NODE_USE_ENV_PROXY === "1" || options.includes("--use-env-proxy");
}

function fromVariables(lineUrl: string | undefined): string | undefined {
  const line = orUndefined(() => new URL(lineUrl || LINE_API_URL));
  if (!line || isExempt(line)) return undefined;
  if (usesVariables())
    return (
      (line.protocol === "https:" ? variable("HTTPS_PROXY") : undefined) ??
      variable("HTTP_PROXY") ??
      variable("HTTPS_PROXY")
    );
  if (variable("HTTPS_PROXY")) {
    printToStderr(
      "warning: HTTPS_PROXY is ignored, and LINE is reached directly. To use a proxy, give --proxy or LINE_SIGNER_PROXY.",
    );
  }
  return undefined;
}

/** No message shows the value, since it may hold the password. */
export function proxyOf(command: Command): EgressProxy | undefined {
  const { proxy, proxyPasswordFile: file, lineUrl } = command.optsWithGlobals<Flags>();
  const text = proxy || fromVariables(lineUrl);
  const given = file ? decodeSecret(readBytes(file), file) : process.env.LINE_SIGNER_PROXY_PASSWORD || undefined;
  if (!text) return given ? command.error("error: a proxy's password is given, and no --proxy") : undefined;

  const url = orUndefined(() => new URL(text.includes("://") ? text : `http://${text}`));
  const [user, inUrl] =
    orUndefined(() => [url?.username, url?.password].map((part = "") => decodeURIComponent(part))) ?? [];
  if (!url || !/^https?:$/.test(url.protocol) || url.pathname + url.search + url.hash !== "/" || user === undefined) {
    command.error(
      "error: give the proxy as http://[USER@]HOST:PORT. In a URL, a password's / ? and # need percent-encoding",
    );
  }
  if (inUrl && command.getOptionValueSourceWithGlobals("proxy") === "cli") {
    command.error(
      "error: every user can see a flag, so give the password in --proxy-password-file or LINE_SIGNER_PROXY_PASSWORD",
    );
  }
  if (given && !user) command.error("error: a proxy's password needs a user, as in --proxy http://USER@HOST:PORT");
  const authorization = user ? `Basic ${Buffer.from(`${user}:${given ?? inUrl}`).toString("base64")}` : undefined;
  return { origin: url.origin, authorization };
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
      loading ??= import("../gateway/line/egress.js").then(({ fetchVia }) => fetchVia(proxy));
      return (await loading)(url, init);
    },
  };
}
