/**
 * Removes each security check in turn, in a copy of the project, and confirms that a test then fails.
 * `npm run mutate -- PATTERN` keeps the checks whose names match.
 */
import { execFileSync, spawnSync } from "node:child_process";
import { chmodSync, cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";

const POLICY = "signer/core/policy.ts";
const LOG_FILE = "signer/log/log-file.ts";
const ROUTES = "signer/http/routes/routes.ts";
const QUESTIONS = "signer/ops/questions.ts";
const TRUST = "signer/pki/trust.ts";
const SERIES = "signer/pki/revocation.ts";
const [ASSERTIONS, TLS] = ["test/signer/http/assertions", "test/signer/http/tls"];
const [RELOAD, FAULTS] = ["test/e2e/signer/reload", "test/e2e/signer/faults"];
const REVOCATION = "test/e2e/blocks/revocation";
const OLDER = "test/e2e/operator/older-settings";
const [CALLS, CONTROL] = ["test/gateway/calls", "test/e2e/gateway/control"];
const [MEMORY, WORST_DAY, TRUTH] = ["memory", "worst-day", "truth"].map((name) => `test/e2e/blocks/${name}`);
const [KEEPER, BLOCKS] = ["signer/blocks/keeper.ts", "signer/blocks/narrowing.ts"];
const CONFIRM = "operator/confirm/confirm.ts";
const BOUNDS = "test/e2e/gateway/bounds";
const [RULES, MESSAGES] = ["test/gateway/message-rules", "test/e2e/gateway/messages"];
const [LIST, TEXT, APPROVED] = ["link-list", "text-links", "approved"].map((name) => `messages/${name}.ts`);
const [RECORD, RECIPIENTS] = ["test/e2e/calls/record", "test/e2e/auditor/recipients"];
const [RECORDS, RECORDS_TEST] = ["signer/http/routes/call-records.ts", "test/signer/http/call-records"];
const CRLS = "test/signer/pki/revocation";

/** The check, its file, its text, what stands in its place, and the tests to run. */
const MUTANTS = [
  ["identity", POLICY, "policy.clients.get(name)", "[...policy.clients.values()][0]", ASSERTIONS],
  ["one identity alone", POLICY, "match !== client", "false", TLS],
  [
    "identity before the body",
    "signer/http/identification.ts",
    "    identifyCaller(signer, request);\n",
    "",
    ASSERTIONS,
  ],
  ["identity after the body", ROUTES, "Decision {\n  identifyCaller(signer, request);", "Decision {", RELOAD],
  ["identity after the signature", ROUTES, "while (snapshot !== signer.snapshot)", "while (false)", REVOCATION],
  [
    "demand for a certificate",
    "signer/http/tls/connections.ts",
    "rejectUnauthorized: true",
    "rejectUnauthorized: false",
    TLS,
  ],
  ["no resumption", "signer/http/tls/connections.ts", "constants.SSL_OP_NO_TICKET | ", "", TLS],
  ["grant", POLICY, " && client.channels.has(channel.name)", "", ASSERTIONS],
  ["webhooks only", POLICY, "if (!client.assertions)", "if (false)", ASSERTIONS],
  ["cap", POLICY, "if (tokenExp > client.maxTokenTtl)", "if (false)", ASSERTIONS],
  ["network", POLICY, "if (client.isFrom && ", "if (false && ", ASSERTIONS],
  ["rate limit", "signer/http/app.ts", "await addRateLimit(app, store);", "", ASSERTIONS],
  ["disabled client", POLICY, "if (client.disabled)", "if (false)", ASSERTIONS],
  ["revoked key", POLICY, "policy.revokedKeys.has(peer.keySha256)", "false", RELOAD],
  ["disabled channel", POLICY, "if (channel.disabled)", "if (false)", REVOCATION],
  ["certificates from before a revocation", POLICY, "if (client.serialPrefix && ", "if (false && ", REVOCATION],
  [
    "revocation in a file that is not valid",
    "signer/config/load/snapshot.ts",
    "restrict(last.written, restrictionsIn(reading))",
    "last.written",
    FAULTS,
  ],
  ["nothing that is no longer named", "shared/files/sources.ts", "if (!used) this.#lastGood.delete(id);", ";", FAULTS],
  ["confirmation", CONFIRM, "each instanceof Failure ? each :", "each instanceof Failure ? undefined :", REVOCATION],
  ["confirmation of a valid file", CONFIRM, "if (!config.valid) {", "if (false) {", TRUTH],
  ["confirmation of a key", CONFIRM, "if (!signing) return undefined;", "return undefined;", TRUTH],
  [
    "block: outlasts the file",
    "signer/config/reload.ts",
    "withBlocks(loaded, blocks.ids)",
    "withBlocks(loaded, loaded.written.revokedKeys)",
    MEMORY,
  ],
  [
    "block: outlasts a restart",
    KEEPER,
    "new Map(state.open.map((record) => [record.id, record]))",
    "new Map()",
    MEMORY,
  ],
  ["block: from a copied file", KEEPER, "openBlocks(written, implied)", "implied", MEMORY],
  ["block: of a client", BLOCKS, "if (client && !client.disabled)", "if (false)", MEMORY],
  ["block: of webhooks", POLICY, "if (!channel.webhooksDisabled) return channel;", "return channel;", MEMORY],
  ["block: missing from the file", BLOCKS, "!isListed || isEnabled(block)", "false", MEMORY],
  ["block: while no signer runs", "operator/blocks/blocker.ts", "await addBlocks(auditDir, blocks);", "", MEMORY],
  [
    "block: of a key once more",
    "operator/blocks/blocker.ts",
    'ended.includes(key) ? newNamedId("key", key) : key',
    "key",
    MEMORY,
  ],
  [
    "block: unreadable state",
    "signer/blocks/file.ts",
    "if (data) return {",
    "if (!data) return { open: [], endedKeys: [] };\n  if (data) return {",
    MEMORY,
  ],
  ["block: before the edit", "signer/serve.ts", "reloader.block(order);", "", WORST_DAY],
  ["block: who may order one", "shared/files/lock.ts", "writableAll: !isPrivate", "writableAll: true", WORST_DAY],
  ["block: by version 0.2", BLOCKS, "!isEnabled(blockOf(id))", "false", "test/e2e/blocks/upgrade"],
  ["gateway: maxOffline", "gateway/signer/standing.ts", "if (this.isOverdue) {", "if (false) {", CONTROL],
  [
    "gateway: too old for its rules",
    "signer/http/routes/gateway-rules.ts",
    "if (isWatch && unknown)",
    "if (false)",
    CONTROL,
  ],
  ["limits of a renamed client", "signer/blocks/restrictions.ts", "listed.has(name) ?", "true ?", OLDER],
  ["confirmation by channel ID", "operator/client/changes.ts", "channels: granted, ", "", OLDER],
  ["confirmation of a removed channel", QUESTIONS, "if (removedChannel && ", "if (false && ", OLDER],
  ["confirmation of a corrected ID", QUESTIONS, "if (correctedChannel && ", "if (false && ", OLDER],
  ["edit that was saved meanwhile", "shared/files/write.ts", "if (expected && ", "if (false && ", REVOCATION],
  ["alias", "operator/edit/aliases.ts", "if (!node.anchor) return;", "return;", REVOCATION],
  [
    "readers of a new file",
    "shared/files/access.ts",
    "if (keepsReaders(model, fs.statSync(path))) return;",
    "return;",
    "test/e2e/operator/access",
  ],
  ["sibling CA", TRUST, "if (lowest > 1 && ", "if (false && ", "test/signer/pki/trust"],
  ["missing link", TRUST, "!lacksAuthority && hierarchy.below", "hierarchy.below", "test/signer/pki/trust"],
  ["CRL entry", TRUST, "if (!isRevokedBy(crlsOf(signer, trust.crls), certificate, now)) continue;", "continue;", CRLS],
  ["CRL for each CA", TRUST, 'return { reason: "crl_missing", cause };', "return undefined;", CRLS],
  ["CRL's signature", SERIES, " && crl.isSignedBy(authority)", "", CRLS],
  ["damaged CRL", TRUST, "if (damage) return damage;", "", CRLS],
  ["CRL's end", SERIES, "now < base.nextUpdate && ", "", CRLS],
  ["CRL's scope", SERIES, "return points.length === 0 || ", "return true || ", CRLS],
  [
    "delta's base",
    SERIES,
    'if (!base) return all.every(isDelta) ? "no_base"',
    'if (!base) return all.every(isDelta) ? "current"',
    CRLS,
  ],
  ["unsupported CRL", SERIES, "crls.filter((crl) => !crl.unsupported)", "crls", CRLS],
  ["new trust on an open connection", "signer/http/tls/peers.ts", " && checked.trust.deref() === trust", "", TLS],
  ["expiry on an open connection", "signer/http/tls/peers.ts", " && now < checked.standing.until", "", TLS],
  [
    "record before reply",
    ROUTES,
    "await signer.recorder.issued",
    "void signer.recorder.issued",
    "test/e2e/signer/durability",
  ],
  [
    "sync before reply",
    LOG_FILE,
    "[this.#handle.datasync(),",
    "[void this.#handle.datasync(),",
    "test/e2e/signer/durability",
  ],
  ["log still in place", LOG_FILE, "this.checkInPlace(size)", "null", "test/signer/log/writer"],
  [
    "webhook signature",
    "signer/keys/webhook-secret.ts",
    " && timingSafeEqual(given, expected)",
    "",
    "test/signer/http/webhooks",
  ],
  ["gateway: stand-in token", "gateway/calls.ts", "if (!standIns.accepts(", "if (false && !standIns.accepts(", CALLS],
  ["gateway: allow", "gateway/policy/rules.ts", "if (entry) return entry;", 'return entry ?? "";', CALLS],
  ["gateway: plain path", "gateway/policy/rules.ts", "PLAIN_TARGET.exec(target)", "/^([^?]*)/.exec(target)", CALLS],
  ["gateway: shape of an ID", "gateway/routes.ts", "(ID_SHAPES[name] ?? ANY_ID).test(segment)", "true", CALLS],
  ["gateway: body of a GET", "gateway/inbound/body.ts", "if (isUnwanted) return", "if (false) return", CALLS],
  ["gateway: limits", "shared/budgets.ts", "if (excess) return excess;", "", CONTROL],
  [
    "gateway: decision after the wait",
    "gateway/line/upstream.ts",
    "      recheck();\n      if (visit",
    "if (visit",
    BOUNDS,
  ],
  [
    "gateway: too busy to ask",
    "gateway/signer/standing.ts",
    "performance.now() - this.#checkedAt > STALE_MS",
    "false",
    BOUNDS,
  ],
  [
    "gateway: pipelining",
    "gateway/inbound/admission.ts",
    "isOverLimit ? 1 : GATEWAY_LIMITS.pipelined",
    "Infinity",
    BOUNDS,
  ],
  ["gateway: forged webhooks", "gateway/webhooks/forgeries.ts", "if (isValid !== false) spent", "spent", BOUNDS],
  [
    "gateway: no repeat of a message",
    "gateway/policy/rules.ts",
    'method === "GET" || (takesKey',
    "true || (takesKey",
    CALLS,
  ],
  [
    "gateway: token of another channel",
    "gateway/signer/channel-tokens.ts",
    "this.#current?.channelId !== channelId",
    "!this.#current",
    "test/e2e/gateway/running",
  ],
  ["gateway: a call that has not left", "gateway/gateway.ts", "upstream.stopRefused();", "", CONTROL],
  [
    "gateway: refused handshake",
    "gateway/signer/standing.ts",
    'else if (answer.code === "certificate_refused")',
    "else if (false)",
    CONTROL,
  ],
  [
    "forged webhook",
    "client/webhook-gate.ts",
    "if (!(await verify(raw, signature)))",
    "if (false)",
    "test/gateway/webhooks",
  ],
  ["message link's scheme", LIST, "if (own.protocol !== url.protocol) return false;", "", RULES],
  ["message link's port", LIST, "if (own.port !== url.port) return false;", "", RULES],
  ["message link's host", LIST, "hostOf(url) !== hostOf(own)", "false", RULES],
  ["message link's path", LIST, "return isPathWithin(pathOf(url), pathOf(own));", "return true;", RULES],
  ["message link's user name", LIST, "url?.username || url?.password", "false", RULES],
  ["message link on a shared host", LIST, "if (isSharedByLine(url) &&", "if (false &&", RULES],
  ["message text folded", TEXT, "yield* linksIn(asRead);", "", RULES],
  ["message text as written", TEXT, "yield* linksIn(text);", "", RULES],
  ["message spans joined", "messages/shown.ts", "if (joined) visit", "if (false) visit", RULES],
  ["message with another field", APPROVED, "!Object.hasOwn(wanted, key) && !isQuote", "false", RULES],
  ["message blank adds no link", APPROVED, "this.#changesLinks(opening, values)", "false", RULES],
  ["message blank in a host", APPROVED, "links.flat().every(isOwnerFixed)", "true", RULES],
  [
    "message sent as judged",
    "gateway/policy/screening.ts",
    "Buffer.from(JSON.stringify(value))",
    "given.held",
    MESSAGES,
  ],
  ["message on an unknown route", "gateway/policy/screening.ts", 'method !== "GET"', "false", MESSAGES],
  ["message judged again", "gateway/calls.ts", "now.messageRules !== terms.messageRules", "false", MESSAGES],
  [
    "call waits for its record",
    "gateway/calls.ts",
    "await recording.call(channelId, {",
    "void ((entry) => recording.call(channelId, entry).catch(() => {}))({",
    "test/e2e/calls/kills",
  ],
  ["call log: webhook waits", "gateway/webhooks/webhooks.ts", "if (unrecorded) {", "if (false) {", RECORD],
  [
    "call log: webhook from an old gateway",
    "signer/http/routes/gateway-rules.ts",
    "!settings?.record ||",
    "true ||",
    RECORD,
  ],
  ["call log: token outside a gateway", "auditor/read/bypasses.ts", "!this.#hasRecord ||", "true ||", RECIPIENTS],
  ["call log: on disk first", RECORDS, "!(await signer.calls.record(events))", "!signer.calls.record(events)", RECORD],
  ["call log: disabled channel", RECORDS, "if (!maySend)", "if (false)", RECORD],
  ["call log: allow", RECORDS, "gateway.allow.includes(name)", "true", RECORDS_TEST],
  ["call log: only with record", RECORDS, "if (gateway?.record) return", "if (true) return", RECORDS_TEST],
  ["call log: shared limits", RECORDS, "if (!excess) return", "if (true) return", RECORD],
  [
    "call log: recipients are IDs",
    "gateway/policy/facts.ts",
    "!ids.every((id) => shaped(id, SHAPES.id))",
    "false",
    RECORD,
  ],
  ["call log: disk reserve", "signer/log/call-log.ts", "bavail * bsize - reserve", "Infinity", RECORD],
  ["call log: missing heads", "auditor/read/call-reader.ts", "if (!chain && !open)", "if (false)", RECIPIENTS],
  ["call log: time without record", "auditor/read/replay.ts", "!Object(settings.gateway).record", "false", RECIPIENTS],
  ["HSM test signature", "signer/keys/pkcs11.ts", "if (!isProven) await", "if (false) await", "test/e2e/keys/modules"],
  [
    "HSM signature",
    "signer/keys/pkcs11.ts",
    'if (verify("sha256"',
    'if (true || verify("sha256"',
    "test/e2e/keys/pkcs11",
  ],
].filter(([check]) => new RegExp(process.argv[2] ?? "").test(check));

const copy = mkdtempSync(join(tmpdir(), "line-signer-mutant-"));
process.on("exit", () => rmSync(copy, { recursive: true, force: true }));
// Some tests run it as another user.
chmodSync(copy, 0o755);
for (const name of ["src", "test", "deploy", "docs", "package.json", "tsconfig.json", "vitest.config.js"])
  cpSync(name, join(copy, name), { recursive: true });
// Some tests build an earlier release from git's history.
for (const name of ["node_modules", ".git"]) symlinkSync(resolve(name), join(copy, name));

function failedTests(...files) {
  execFileSync(process.execPath, ["node_modules/typescript/bin/tsc", "--noCheck"], { cwd: copy });
  const args = [
    "node_modules/vitest/vitest.mjs",
    "run",
    "--bail=1",
    "--reporter=json",
    "--outputFile=report",
    ...files,
  ];
  spawnSync(process.execPath, args, { cwd: copy });
  const tests = JSON.parse(readFileSync(join(copy, "report"))).testResults.flatMap((file) => file.assertionResults);
  return tests.filter(({ status }) => status === "failed");
}

for (const [, file, text] of MUTANTS) {
  const isOnce = readFileSync(join("src", file), "utf8").split(text).length === 2;
  if (!isOnce) throw new Error(`${file} no longer has this text just once: ${text}`);
}

const [broken] = failedTests(...new Set(MUTANTS.map((mutant) => mutant.at(-1))));
if (broken) throw new Error(`this test fails with every check in place: ${broken.fullName}\n${broken.failureMessages}`);

for (const [check, file, text, replacement, tests] of MUTANTS) {
  const path = join(copy, "src", file);
  const source = readFileSync(path, "utf8");
  writeFileSync(path, source.replace(text, replacement));
  const [failed] = failedTests(tests);
  writeFileSync(path, source);
  console.log(failed ? `caught    ${check}: ${failed.fullName}` : `SURVIVED  ${check}`);
  if (!failed) process.exitCode = 1;
}
