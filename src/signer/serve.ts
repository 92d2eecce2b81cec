/** Starts a signer from its configuration, and stops it. */
import { once } from "node:events";
import type { Server } from "node:https";
import type { Server as NetServer, Socket } from "node:net";
import { hostname } from "node:os";
import { resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import { Failure, toFailure } from "../shared/failure.js";
import { Sources } from "../shared/files/sources.js";
import { type Endpoint, type Endpoints, inheritedSockets, listen } from "../shared/service/listen.js";
import { createOps } from "../shared/service/ops.js";
import { createLog, lossyOutput } from "../shared/service/output.js";
import { VERSION } from "../shared/version.js";
import { factsOf } from "./blocks/facts.js";
import { readBlocks } from "./blocks/file.js";
import { BlockKeeper } from "./blocks/keeper.js";
import { openBlocks } from "./blocks/narrowing.js";
import { takeOrders } from "./blocks/orders.js";
import { Authors } from "./config/authors.js";
import { checkPorts } from "./config/load/ports.js";
import { type LoadOptions, loadWithFaults, reloadFiles, type Snapshot, withBlocks } from "./config/load/snapshot.js";
import { type Location, pathFrom } from "./config/location.js";
import { startReloader } from "./config/reload.js";
import type { PieceCache } from "./config/yaml/values.js";
import { createApp } from "./http/app.js";
import { LIMITS } from "./http/limits/fixed.js";
import { guardConnections } from "./http/tls/connections.js";
import { Peers } from "./http/tls/peers.js";
import { noteBeginning } from "./log/beginning.js";
import { CallLog } from "./log/call-log.js";
import { checkWritable } from "./log/folder.js";
import { Recorder } from "./log/recorder.js";
import { AuditWriter } from "./log/writer.js";
import { startBeacon } from "./ops/beacon.js";
import { Health, whyNobodyIsServed } from "./ops/health.js";
import { type Metrics, NO_METRICS } from "./ops/metrics.js";
import { type Answer, answerOn, isDenied, type Order, type Question } from "./ops/questions.js";
import { allExpiries, channelStatuses, statusOf } from "./ops/status.js";
import type { Status } from "./ops/status-format.js";
import { startUpkeep } from "./ops/upkeep.js";
import { UsageTracker } from "./ops/usage.js";
import type { Signer } from "./signer.js";

export interface RunningSigner {
  reload(): Promise<void>;
  /** Drains and stops. Gives the audit log's fault, if it could not be closed in order. */
  stop(signal: string): Promise<string | undefined>;
}

/** Long enough for a request that is already on the wire to arrive. */
const DRAIN_GRACE_MS = 100;
/** A hung disk must hold up neither an answer nor a stop. */
const MEMO_PATIENCE_MS = 1000;

function failingAt(place: string): (error: unknown) => never {
  return (error) => {
    const { message, hint } = toFailure(error);
    throw new Failure(`${place}: ${message}`, hint);
  };
}

/** A fault stops only its own part, so a start fails only if it would serve nobody. */
async function firstSnapshot(location: Location, inherited: Endpoints, options: LoadOptions): Promise<Snapshot> {
  const snapshot = await loadWithFaults(location, {
    ...options,
    async toServe({ listen, ops, audit }, findings) {
      await findings.tryAt(["audit", "dir"], () => {
        if (!audit) return;
        checkWritable(pathFrom(location, audit.dir));
        readBlocks(pathFrom(location, audit.dir));
      });
      await checkPorts({ listen, ops, ...inherited }, findings);
    },
  });
  // A run with no checkpoints would make the whole log fail verification, and nothing is issued without the log.
  const lacksCheckpointKey = snapshot.settings.audit.checkpointKey && !snapshot.checkpointKey;
  const isUseless = lacksCheckpointKey || whyNobodyIsServed(snapshot, Date.now());
  if (isUseless && snapshot.problems.length > 0) throw new AggregateError(snapshot.problems);
  return snapshot;
}

/** What the two logs have in common. */
function chainOptions({ settings: { audit }, checkpointKey }: Snapshot, folder: string, now: () => number) {
  return { folder, maxFileSize: audit.maxFileSize, checkpointKey, checkpointInterval: audit.checkpointInterval, now };
}

function openAudit(
  snapshot: Snapshot,
  { metrics, log, now }: { metrics: Metrics; log: Logger; now(): number },
  onConnection: (socket: Socket) => void,
): Promise<AuditWriter> {
  return AuditWriter.open({
    ...chainOptions(snapshot, snapshot.auditDir, now),
    onConnection,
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
  const cache: PieceCache = new Map();
  const snapshot = await firstSnapshot(location, inherited, { sources, cache });
  const { settings, places } = snapshot;
  const opsEndpoint = inherited.ops ?? settings.ops;
  const prometheus = opsEndpoint && new (await import("./ops/prometheus.js")).PrometheusMetrics();
  const metrics = prometheus ?? NO_METRICS;
  const log = createLog(lossyOutput(process.stderr, (lines) => metrics.dropped.inc({ stream: "stderr" }, lines)));

  // A command that asks during the start waits for its end.
  let announceStarted = (): void => {};
  const started = new Promise<void>((resolve) => {
    announceStarted = resolve;
  });
  async function answer({ denial, subject }: Question): Promise<Answer> {
    await started;
    if (subject) {
      const host = { usage: signer.certificates.usage, open: blocks.ids, endedKeys: blocks.state.endedKeys };
      return { status: status(), isDenied: false, facts: factsOf(signer.snapshot.settings, subject, host) };
    }
    await reloader.catchUp();
    if (denial) health.endEdit();
    health.report();
    if (denial && !audit.fault) await audit.record("checkpoint");
    await saveMemos();
    return { status: status(), isDenied: isDenied(signer.snapshot, denial ?? {}) };
  }
  async function obey(order: Order): Promise<Answer> {
    await started;
    reloader.block(order);
    await saveMemos();
    return { status: status(), isDenied: false };
  }

  const audit = await openAudit(snapshot, { metrics, log, now }, (socket) => void answerOn(socket, answer));
  const isNewChain = audit.seq === 0;
  const blocks = new BlockKeeper(snapshot.auditDir, audit);
  const stopOrders = await takeOrders(snapshot.auditDir, audit, obey);
  const stopBeacon = startBeacon(location.config, snapshot.auditDir);
  // A command that ran before the audit folder was locked found no signer, and has reported its change as done.
  const isStale = sources.changes() !== "";
  const loaded = isStale ? await reloadFiles(location, snapshot, { sources, cache }) : snapshot;
  const signer: Signer = {
    snapshot: withBlocks(loaded, openBlocks(loaded.written, blocks.ids)),
    phase: "starting",
    blocks,
    peers: new Peers(),
    certificates: new UsageTracker(snapshot.auditDir),
    recorder: new Recorder(audit, metrics, now),
    calls: new CallLog(chainOptions(snapshot, snapshot.callsDir, now), audit),
    metrics,
    log,
    now,
  };
  const authors = new Authors(audit, snapshot.auditDir);
  const saveMemos = (): Promise<unknown> =>
    Promise.race([
      Promise.all([signer.certificates.save(), authors.saved, blocks.save()]),
      sleep(MEMO_PATIENCE_MS, undefined, { ref: false }),
    ]);
  const store =
    settings.redis && (await (await import("./http/limits/redis.js")).connectRedis(settings.redis.url, signer));
  const health = new Health(signer, snapshot, audit, store);
  const status = (): Status => statusOf(signer, health, audit, resolve(location.config));
  const server = await createApp(signer, store);
  const closeConnections = guardConnections(server, signer);
  const opsServer = prometheus && createOps(prometheus.registry, () => health.notReady(), status);
  prometheus?.watch(audit, snapshot.auditDir, {
    faults: () => health.faults(),
    channels: () => channelStatuses(signer, health),
    expiries: () => allExpiries(signer),
    now,
  });
  const open = (listener: NetServer, endpoint: Endpoint, place: string): Promise<string> =>
    listen(listener, endpoint).catch((error) => {
      // Whatever stays open would keep a signer that serves nobody from exiting.
      opsServer?.close();
      store?.close();
      return failingAt(place)(error);
    });
  const ops = opsServer && opsEndpoint && (await open(opsServer, opsEndpoint, places.ops));
  const api = await open(server, inherited.listen ?? settings.listen, places.listen);
  for (const each of [server, opsServer]) {
    each?.on("error", (error) => log.error({ cause: toFailure(error).message }, "accept failed"));
  }

  const began = noteBeginning(snapshot.auditDir, now());
  if (began && isNewChain) audit.note({ event: "log.missing", since: began });
  audit.note({ event: "server.started", version: VERSION, host: hostname(), pid: process.pid, listen: api, ops });
  const stopUpkeep = startUpkeep(signer, audit, health);
  const reloader = startReloader(signer, { location, sources, cache, server, audit, authors, health });
  await audit.record("checkpoint");
  await saveMemos();
  signer.phase = "serving";
  announceStarted();
  log.info({ url: `https://${api}`, ops: ops && `http://${ops}` }, "listening");

  return {
    reload: () => reloader.reload("signal"),
    async stop(signal) {
      signer.phase = "draining";
      log.info({ signal }, "draining");
      await drain(server);
      closeConnections();
      await reloader.stop();
      stopUpkeep();
      store?.close();
      stopOrders();
      await saveMemos();
      signer.recorder.summarise();
      await signer.calls.close(signal);
      audit.note({ event: "server.stopped", signal });
      stopBeacon();
      await Promise.all([audit.close(), sources.close()]);
      return audit.fault;
    },
  };
}
