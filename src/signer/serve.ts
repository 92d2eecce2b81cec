/** Starts a signer from its configuration, and stops it. `startSigner`, at the end, gives the order. */
import { once } from "node:events";
import type { Server } from "node:net";
import { hostname } from "node:os";
import { resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Failure, toFailure } from "../shared/failure.js";
import { Sources } from "../shared/files/sources.js";
import { type Endpoint, inheritedSockets, listen } from "../shared/service/listen.js";
import { createLog, lossyOutput } from "../shared/service/output.js";
import { VERSION } from "../shared/version.js";
import { readBlocks } from "./blocks/file.js";
import { BlockKeeper } from "./blocks/keeper.js";
import { activeBlockIds } from "./blocks/narrowing.js";
import { takeOrders } from "./blocks/orders.js";
import { Authors } from "./config/authors.js";
import { type Loaded, loadWithFaults, reloadFiles, type Snapshot, withBlocks } from "./config/load/snapshot.js";
import { type Location, pathFrom } from "./config/location.js";
import { startReloader } from "./config/reload.js";
import { createApp } from "./http/app.js";
import { LIMITS } from "./http/limits/fixed.js";
import type { SharedStore } from "./http/limits/redis.js";
import { ConnectionGuard } from "./http/tls/connections.js";
import { Peers } from "./http/tls/peers.js";
import { noteBeginning } from "./log/beginning.js";
import { CallLog } from "./log/call-log.js";
import { checkWritable } from "./log/folder.js";
import { Recorder } from "./log/recorder.js";
import { AuditWriter } from "./log/writer.js";
import { CommandResponder, saveState } from "./ops/answers.js";
import { startBeacon } from "./ops/beacon.js";
import { GatewayTracker } from "./ops/gateways.js";
import { Health, whyNobodyIsServed } from "./ops/health.js";
import { type Metrics, NO_METRICS } from "./ops/metrics.js";
import type { PrometheusMetrics } from "./ops/prometheus.js";
import { answerSocket } from "./ops/questions.js";
import { collectStatus } from "./ops/status.js";
import { startUpkeep } from "./ops/upkeep.js";
import { UsageTracker } from "./ops/usage.js";
import type { Signer } from "./signer.js";

export interface RunningSigner {
  reload(): Promise<void>;
  /** Drains and stops. Gives the audit log's fault, if it could not be closed in order. */
  stop(signal: string): Promise<string | undefined>;
}

/** The clock and the outputs, which every part shares. */
type Effects = Pick<Signer, "metrics" | "log" | "now">;

/** Long enough for a request that is already on the wire to arrive. */
const DRAIN_GRACE_MS = 100;

/** Names the field of signer.yaml that an error is due to. */
function failureAt(place: string, error: unknown): Failure {
  const { message, hint } = toFailure(error);
  return new Failure(`${place}: ${message}`, hint);
}

/** A fault stops only its own part, so a start fails only if it would serve nobody. */
async function loadFirstSnapshot(location: Location, sources: Sources): Promise<Snapshot> {
  const snapshot = await loadWithFaults(location, {
    sources,
    async toServe({ audit }, findings) {
      if (!audit) return;
      await findings.tryAt(["audit", "dir"], () => {
        checkWritable(pathFrom(location, audit.dir));
        readBlocks(pathFrom(location, audit.dir));
      });
    },
  });
  // A run with no checkpoints would make the whole log fail verification, and nothing is issued without the log.
  const lacksCheckpointKey = snapshot.settings.audit.checkpointKey && !snapshot.checkpointKey;
  const isUseless = lacksCheckpointKey || whyNobodyIsServed(snapshot, Date.now());
  if (isUseless && snapshot.problems.length > 0) throw new AggregateError(snapshot.problems);
  return snapshot;
}

function createEffects(metrics: Metrics): Effects {
  const log = createLog(lossyOutput(process.stderr, (lines) => metrics.dropped.inc({ stream: "stderr" }, lines)));
  return { metrics, log, now: () => Date.now() };
}

/** What the two logs have in common. */
function chainOptions({ settings: { audit }, checkpointKey }: Snapshot, folder: string, now: () => number) {
  return { folder, maxFileSize: audit.maxFileSize, checkpointKey, checkpointInterval: audit.checkpointInterval, now };
}

/** Locks the audit folder too. Commands ask their questions on that lock. */
async function openAuditLog(first: Snapshot, effects: Effects, commands: CommandResponder): Promise<AuditWriter> {
  const { metrics, log, now } = effects;
  try {
    return await AuditWriter.open({
      ...chainOptions(first, first.auditDir, now),
      onConnection: (socket) => void answerSocket(socket, commands.answer),
      mirror: lossyOutput(process.stdout, (lines) => metrics.dropped.inc({ stream: "stdout" }, lines)),
      onHealth(cause) {
        if (cause) log.error({ cause }, "the audit log cannot be written: no assertions until it can");
        else log.info("the audit log can be written again");
      },
    });
  } catch (error) {
    throw failureAt(first.places.audit, error);
  }
}

/** The logs' folders come from `first` for as long as the process runs. The policy comes from `latest`. */
function createSigner(first: Snapshot, latest: Loaded, audit: AuditWriter, effects: Effects): Signer {
  const blocks = new BlockKeeper(first.auditDir, audit);
  return {
    snapshot: withBlocks(latest, activeBlockIds(latest.written, blocks.ids)),
    phase: "starting",
    blocks,
    peers: new Peers(),
    certificateUsage: new UsageTracker(first.auditDir),
    gateways: new GatewayTracker(),
    recorder: new Recorder(audit, effects.metrics, effects.now),
    calls: new CallLog(chainOptions(first, first.callsDir, effects.now), audit),
    ...effects,
  };
}

async function loadPrometheus(): Promise<PrometheusMetrics> {
  const { PrometheusMetrics } = await import("./ops/prometheus.js");
  return new PrometheusMetrics();
}

async function connectRedis(url: string, signer: Signer): Promise<SharedStore> {
  const { RedisStore } = await import("./http/limits/redis.js");
  return RedisStore.connect(url, signer);
}

/** Gives the bound address. The port is not tried out earlier, since a script may call as soon as it is open. */
async function openPort(server: Server, endpoint: Endpoint, place: string, { log }: Effects): Promise<string> {
  try {
    const address = await listen(server, endpoint);
    server.on("error", (error) => log.error({ cause: toFailure(error).message }, "accept failed"));
    return address;
  } catch (error) {
    throw failureAt(place, error);
  }
}

/** A folder that has had a log before, and has none at this start, has lost it. */
function noteMissingLog(audit: AuditWriter, folder: string, isEmpty: boolean, now: number): void {
  const began = noteBeginning(folder, now);
  if (began && isEmpty) audit.note({ event: "log.missing", since: began });
}

/** Stops accepting, and waits for the requests in flight. Their replies close their connections. */
async function drain(server: Server): Promise<void> {
  await sleep(DRAIN_GRACE_MS);
  const closed = once(server.close(), "close");
  await Promise.race([closed, sleep(LIMITS.drainMs, undefined, { ref: false })]);
}

export async function startSigner(location: Location): Promise<RunningSigner> {
  const inherited = inheritedSockets(process.env);
  const sources = new Sources();
  const first = await loadFirstSnapshot(location, sources);
  const { settings, places, auditDir } = first;
  const opsEndpoint = inherited.ops ?? settings.ops;
  const prometheus = opsEndpoint && (await loadPrometheus());
  const effects = createEffects(prometheus ?? NO_METRICS);

  // From here on, commands can find this signer. They wait for its answer until it has started.
  const commands = new CommandResponder();
  const audit = await openAuditLog(first, effects, commands);
  const isLogEmpty = audit.seq === 0;
  const stopOrders = await takeOrders(auditDir, audit, commands.obey);
  const stopBeacon = startBeacon(location.config, auditDir);
  // Load again if the files have changed: a command that ran before the sockets opened has reported success.
  const latest = sources.changes() === "" ? first : await reloadFiles(location, first, { sources });

  const signer = createSigner(first, latest, audit, effects);
  const authors = new Authors(audit, auditDir);
  const store = settings.redis && (await connectRedis(settings.redis.url, signer));
  const health = new Health(signer, first, audit, store);
  const status = () => collectStatus(signer, health, audit, resolve(location.config));
  const server = await createApp(signer, store);
  const connections = new ConnectionGuard(server, signer);
  const opsServer = prometheus?.createServer({ signer, health, audit, auditDir, status });

  // The API's port opens last, and nothing waits between that and the records of the start. So they precede any request.
  let ops: string | undefined;
  let api: string;
  try {
    if (opsServer && opsEndpoint) ops = await openPort(opsServer, opsEndpoint, places.ops, effects);
    api = await openPort(server, inherited.listen ?? settings.listen, places.listen, effects);
  } catch (error) {
    // Whatever stays open would keep a signer that serves nobody from exiting.
    opsServer?.close();
    store?.close();
    throw error;
  }
  noteMissingLog(audit, auditDir, isLogEmpty, signer.now());
  audit.note({ event: "server.started", version: VERSION, host: hostname(), pid: process.pid, listen: api, ops });
  const stopUpkeep = startUpkeep(signer, audit, health);
  const reloader = startReloader(signer, { location, sources, server, audit, authors, health });
  await audit.record("checkpoint");
  await saveState(signer, authors);
  signer.phase = "serving";
  commands.start({ signer, audit, authors, health, reloader, status });
  signer.log.info({ url: `https://${api}`, ops: ops && `http://${ops}` }, "listening");

  async function stop(signal: string): Promise<string | undefined> {
    signer.phase = "draining";
    signer.log.info({ signal }, "draining");
    await drain(server);
    connections.closeAll();
    await reloader.stop();
    stopUpkeep();
    store?.close();
    stopOrders();
    await saveState(signer, authors);
    signer.recorder.summarise();
    await signer.calls.close(signal);
    audit.note({ event: "server.stopped", signal });
    stopBeacon();
    await Promise.all([audit.close(), sources.close()]);
    return audit.fault;
  }
  return { reload: () => reloader.reload("signal"), stop };
}
