/** Starts a signer from its configuration, and stops it. */
import { once } from "node:events";
import type { Server } from "node:https";
import type { Server as NetServer } from "node:net";
import { hostname } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import { AuditWriter } from "../audit/writer.js";
import { type Location, loadSnapshot, type Snapshot } from "../config/load.js";
import { Failure, toFailure } from "../failure.js";
import { Sources } from "../files/sources.js";
import { VERSION } from "../version.js";
import { createApp } from "./app.js";
import { LIMITS } from "./limits.js";
import { checkPorts, type Endpoint, inheritedSockets, listen } from "./listen.js";
import { Metrics } from "./metrics.js";
import { createOps } from "./ops.js";
import { createLog, lossyOutput } from "./output.js";
import { Peers } from "./peers.js";
import { Recorder } from "./recorder.js";
import { startReloader } from "./reload.js";
import type { Signer } from "./signer.js";
import { guardConnections } from "./tls.js";
import { startUpkeep } from "./upkeep.js";

export interface RunningSigner {
  reload(): Promise<void>;
  /** Drains and stops. Gives the audit log's fault, if it could not be closed in order. */
  stop(signal: string): Promise<string | undefined>;
}

/** Long enough for a request that is already on the wire to arrive. */
const DRAIN_GRACE_MS = 100;

function failingAt(place: string): (error: unknown) => never {
  return (error) => {
    const { message, hint } = toFailure(error);
    throw new Failure(`${place}: ${message}`, hint);
  };
}

function openAudit(snapshot: Snapshot, metrics: Metrics, log: Logger, now: () => number): Promise<AuditWriter> {
  return AuditWriter.open({
    folder: snapshot.auditDir,
    maxFileSize: snapshot.settings.audit.maxFileSize,
    checkpointKey: snapshot.checkpointKey,
    checkpointInterval: snapshot.settings.audit.checkpointInterval,
    now,
    mirror: lossyOutput(process.stdout, (lines) => metrics.dropped.inc({ stream: "stdout" }, lines)),
    onHealth(cause) {
      if (cause) log.error({ cause }, "the audit log cannot be written: no assertions until it can");
      else log.info("the audit log can be written again");
    },
  }).catch(failingAt(snapshot.places.audit));
}

/** Stops accepting, and waits for the requests in flight. Their replies close their connections. */
async function drain(server: Server): Promise<void> {
  await sleep(DRAIN_GRACE_MS);
  const closed = once(server.close(), "close");
  await Promise.race([closed, sleep(LIMITS.drainMs, undefined, { ref: false })]);
}

export async function startSigner(location: Location): Promise<RunningSigner> {
  const now = (): number => Date.now();
  const inherited = inheritedSockets(process.env);
  const sources = new Sources();
  const snapshot = await loadSnapshot(location, {
    sources,
    toServe: ({ listen, ops }, findings) => checkPorts({ listen, ops, ...inherited }, findings),
  });
  const { settings, places } = snapshot;
  const metrics = new Metrics();
  const log = createLog(lossyOutput(process.stderr, (lines) => metrics.dropped.inc({ stream: "stderr" }, lines)));
  const audit = await openAudit(snapshot, metrics, log, now);
  const recorder = new Recorder(audit, metrics, now);
  const signer: Signer = { snapshot, phase: "starting", peers: new Peers(), recorder, metrics, log, now };

  const store = snapshot.redis && (await (await import("./redis.js")).connectRedis(snapshot.redis, signer));
  const server = await createApp(signer, store);
  const closeConnections = guardConnections(server, signer);
  const opsServer = createOps(metrics.registry, () => {
    if (signer.phase !== "serving") return signer.phase;
    return audit.fault && `audit_unavailable (${audit.fault})`;
  });
  const opsEndpoint = inherited.ops ?? settings.ops;
  if (opsEndpoint) metrics.watch(audit, snapshot.auditDir, () => signer.snapshot, now);
  const open = (listener: NetServer, endpoint: Endpoint, place: string): Promise<string> =>
    listen(listener, endpoint).catch((error) => {
      // Whatever stays open would keep a signer that serves nobody from exiting.
      opsServer.close();
      store?.close();
      return failingAt(place)(error);
    });
  const ops = opsEndpoint && (await open(opsServer, opsEndpoint, places.ops));
  const api = await open(server, inherited.listen ?? settings.listen, places.listen);
  for (const each of [server, opsServer])
    each.on("error", (error) => log.error({ cause: toFailure(error).message }, "accept failed"));

  audit.note({ event: "server.started", version: VERSION, host: hostname(), pid: process.pid, listen: api, ops });
  const upkeep = startUpkeep(signer, audit);
  const reloader = startReloader(signer, { location, sources, server, audit, onLoaded: upkeep.probeKeys });
  await audit.record("checkpoint");
  signer.phase = "serving";
  log.info({ url: `https://${api}`, ops: ops && `http://${ops}` }, "listening");

  return {
    reload: () => reloader.reload("signal"),
    async stop(signal) {
      signer.phase = "draining";
      log.info({ signal }, "draining");
      await Promise.all([drain(server), reloader.stop()]);
      closeConnections();
      upkeep.stop();
      store?.close();
      recorder.summarise();
      audit.note({ event: "server.stopped", signal });
      await audit.close();
      return audit.fault;
    },
  };
}
