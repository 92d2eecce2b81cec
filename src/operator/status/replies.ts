/** Asks signers for their status: the one on this host, or replicas at their ops listeners. */
import { get as httpGet, type IncomingMessage } from "node:http";
import { get as httpsGet } from "node:https";
import { z } from "zod";
import { errorCode, Failure, orUndefined } from "../../shared/failure.js";
import { readStream } from "../../shared/files/read.js";
import type { Location } from "../../signer/config/location.js";
import type { Status } from "../../signer/ops/status-format.js";
import { askSigners, MAX_ANSWER_LENGTH } from "../confirm/control-socket.js";
import { findSigners } from "../confirm/find-signers.js";

const TIMEOUT_MS = 10_000;
const CHECK_URL = "Check that the signer runs, and that the URL is its `ops` listener.";

/** `signer` is `this host`, or the URL of an ops listener. */
export type Reply = { signer: string } & ({ ok: true; status: Status } | { ok: false; failure: Failure });

/** What is read of a status. A later version may add to it. */
const statusShape = z.object({
  ready: z.boolean(),
  config: z.object({ sha256: z.string().nullable(), valid: z.boolean(), trustSha256: z.string() }),
  faults: z.array(z.object({ part: z.string(), cause: z.string(), fix: z.string() })),
  audit: z.object({ healthy: z.boolean() }),
  channels: z.array(z.object({ name: z.string(), key: z.string() })),
  blocks: z.array(z.object({ id: z.string(), at: z.string(), endedBy: z.string() })).optional(),
  trials: z.array(z.string()).optional(),
  gateways: z.array(z.object({ lastContact: z.string(), tooOldFor: z.array(z.string()) })).optional(),
  trust: z.array(z.string()),
  expiries: z.array(z.object({ what: z.string(), at: z.iso.datetime({ abort: true }) })),
});

/** `validate` stops at the first bad entry of a list, where `parse` would describe each one. */
const isStatus = (value: unknown): value is Status => statusShape.validate(value);

export async function askOpsListener(url: URL): Promise<Reply> {
  const signer = url.origin;
  const failed = (cause: string, hint: string): Reply => ({ signer, ok: false, failure: new Failure(cause, hint) });
  const get = url.protocol === "https:" ? httpsGet : httpGet;
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  try {
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      get(new URL("/status", url), { agent: false, signal }, resolve).on("error", reject);
    });
    const text = (await readStream(response, signer, MAX_ANSWER_LENGTH)).toString();
    const status: unknown = orUndefined(() => JSON.parse(text));
    if (response.statusCode === 200 && isStatus(status)) return { signer, ok: true, status };
    if (text.startsWith("Try GET /healthz")) {
      const hint = "Upgrade it. Until then, look for the change in its audit log: `audit search --event config`.";
      return failed("it is a signer of an older version, which cannot confirm what it has in force", hint);
    }
    return failed(`its reply (HTTP ${response.statusCode}) is not a signer's status`, CHECK_URL);
  } catch (error) {
    return failed(`it does not answer (${signal.aborted ? "timed out" : errorCode(error)})`, CHECK_URL);
  }
}

export async function askThisHost(location: Location): Promise<Reply[]> {
  const signer = "this host";
  const { answers, failures } = await askSigners(await findSigners(location), {}, performance.now() + TIMEOUT_MS);
  if (answers.length === 0 && failures.length === 0) {
    const hint = "Start it with `line-signer serve`, or name each replica's ops listener with --ops URL.";
    failures.push(new Failure(`no signer runs from ${location.config} here`, hint));
  }
  return [
    ...answers.map(({ status }): Reply => ({ signer, ok: true, status })),
    ...failures.map((failure): Reply => ({ signer, ok: false, failure })),
  ];
}
