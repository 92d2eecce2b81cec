import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { describe, expect, test } from "vitest";
import { parse } from "yaml";
import { caller } from "../../support/https.js";
import { run } from "../../support/process.js";
import { tempFolder } from "../../support/scratch.js";
import { serve, setUp } from "../../support/site.js";
import { lacks } from "../../support/tools.js";

const RULES = fileURLToPath(new URL("../../../deploy/prometheus/alerts.yml", import.meta.url));

/** For each alert, a series with a value a minute that keeps it quiet, and values that fire it at minute 70. */
const CASES: Record<string, [series: string, quiet: string, firing: string]> = {
  Down: ['up{job="line-signer"}', "1x70", "0x70"],
  AuditUnavailable: ["line_signer_audit_healthy", "1x70", "0x70"],
  AuditDiskLow: ["line_signer_audit_free_bytes", "9000000000x70", "9000000000-10000000x70"],
  AuditMirrorDropping: ['line_signer_output_dropped_lines_total{stream="stdout"}', "3x70", "0+1x70"],
  KeyUnavailable: ["line_signer_key_available", "1x70", "0x70"],
  Fault: ['line_signer_faults{part="crl"}', "0x70", "1x70"],
  BlockAtRisk: ['line_signer_faults{part="block"}', "0x70", "1x70"],
  RestartRequired: ["line_signer_restart_required", "0x70", "1x70"],
  ExpiresSoon: ['line_signer_expiry_seconds{kind="crl"}', "600000x70", "200000x70"],
  ClientRefused: ['line_signer_refusals_total{code="channel_not_allowed"}', "1x70", "_x68 1x2"],
  HandshakesFailing: ['line_signer_tls_failures_total{reason="CERT_REVOKED"}', "9x70", "0+60x70"],
  ClockJumped: ["line_signer_clock_jumps_total", "0x70", "0x65 1x5"],
  RedisDown: ["line_signer_redis_up", "1x70", "0x70"],
  GatewayDown: ['up{job="line-signer-gateway"}', "1x70", "0x70"],
  GatewayCallRefused: ['line_signer_gateway_refusals_total{reason="not_allowed"}', "0x70", "0x68 1x2"],
  GatewayMessageRefused: ['line_signer_gateway_refusals_total{reason="link_not_allowed"}', "0x70", "0x68 1x2"],
  GatewayValidationRefused: [
    'line_signer_gateway_validation_refusals_total{reason="not_approved"}',
    "1x70",
    "_x68 1x2",
  ],
  GatewayNotRecorded: ['line_signer_gateway_refusals_total{reason="no_record"}', "0x70", "0x68 1x2"],
  GatewayOnTrial: ["line_signer_gateway_trial", "0x70", "1x70"],
  GatewayCutOff: ["line_signer_gateway_signer_up", "1x70", "0x70"],
  GatewayChannelStopped: ['line_signer_gateway_ready{channel="shop"}', "1x70", "0x70"],
  GatewayCertificateExpiresSoon: ["line_signer_gateway_expiry_seconds", "9000000x70", "2000000x70"],
  GatewayRenewalFailing: ["line_signer_gateway_renewal_failures_total", "2x70", "0+1x70"],
  GatewayWebhooksLate: ["line_signer_gateway_late_webhooks_total", "3x70", "0+1x70"],
};

const firing = (name: string, count: number) => ({
  expr: `count(ALERTS{alertname="LineSigner${name}",alertstate="firing"}) or vector(0)`,
  eval_time: "70m",
  exp_samples: [{ labels: "{}", value: count }],
});

function testRules(tests: object[]) {
  const file = join(tempFolder(), "tests.yml");
  writeFileSync(file, JSON.stringify({ rule_files: [RULES], evaluation_interval: "1m", tests }));
  return run("promtool", ["test", "rules", file]);
}

test("short-lived certificates raise no warning while they are renewed in time", async () => {
  const site = await setUp();
  const bots = [await site.addBot("week", ["shop"], 7 * 86_400), await site.addBot("hour", ["shop"], 3600)];
  await site.ok("server", "renew", "--valid-for", "7d");
  const signer = await serve(site);
  for (const bot of bots) await caller(signer.url, bot).assertion();
  expect(await signer.metric('lifetime_seconds{kind="client",name="week"}')).toBeCloseTo(7 * 86_400, -4);
  expect(await signer.metric('expiry_seconds{kind="client",name="hour"}')).toBeNaN();
  expect((await site.ok("check")).stderr + signer.output.stderr).not.toContain("server certificate expires");
});

test("an alert that says how long bots go on says too that one with record does not", () => {
  const rules = parse(readFileSync(RULES, "utf8")).groups.flatMap((group) => group.rules);
  const summaries = rules.map(({ annotations }) => annotations.summary).filter((text) => text.includes("token ends"));
  expect(summaries).toEqual(Array(2).fill(expect.stringMatching(/`record`.* sends nothing/)));
});

describe.skipIf(lacks("promtool"))("with promtool", () => {
  test("each alert fires on its fault, and not otherwise", async () => {
    const alerts = parse(readFileSync(RULES, "utf8")).groups.flatMap(({ rules }) => rules.map(({ alert }) => alert));
    expect(alerts).toEqual(Object.keys(CASES).map((name) => `LineSigner${name}`));
    const tests = Object.entries(CASES).flatMap(([name, [series, ...histories]]) =>
      histories.map((values, fires) => ({
        interval: "1m",
        input_series: [{ series, values }],
        promql_expr_test: [firing(name, fires)],
      })),
    );
    expect(await run("promtool", ["check", "rules", RULES])).toMatchObject({ code: 0 });
    expect(await testRules(tests)).toMatchObject({ code: 0, stderr: "" });
  });

  test("a contact that is refused fires the critical alert, and a refused validate call does not", async () => {
    const tests = ["validation_refusals_total", "refusals_total"].map((name, fires) => ({
      interval: "1m",
      input_series: [{ series: `line_signer_gateway_${name}{reason="contact_not_allowed"}`, values: "0x68 1x2" }],
      promql_expr_test: [firing("GatewayMessageRefused", fires)],
    }));
    expect(await testRules(tests)).toMatchObject({ code: 0, stderr: "" });
  });

  test("the expiry alert follows the lifetime", async () => {
    const week = 7 * 86_400;
    const tests = [week / 3, week / 6].map((left, fires) => ({
      interval: "1m",
      input_series: Object.entries({ expiry: Math.round(left), lifetime: week }).map(([name, value]) => ({
        series: `line_signer_${name}_seconds{kind="client",name="bot"}`,
        values: `${value}x70`,
      })),
      promql_expr_test: [firing("ExpiresSoon", fires)],
    }));
    expect(await testRules(tests)).toMatchObject({ code: 0, stderr: "" });
  });

  test("a gateway's death fires in a job of any name, and a replaced pod or another program's death does not", async () => {
    const [ends, fails] = ["1x10 stale", "1x10 0x60"];
    const up = (instance: string, values: string) => ({ series: `up{job="bots",instance="${instance}"}`, values });
    const gateway = (instance: string, values: string) => ({
      series: `line_signer_gateway_signer_up{job="bots",instance="${instance}"}`,
      values,
    });
    const healthy = [up("b", "1x70"), gateway("b", "1x70")];
    const cases: [series: object[], fires: number][] = [
      [[up("a", fails), gateway("a", ends), ...healthy], 1],
      [[up("a", ends), gateway("a", ends)], 1],
      [[up("a", ends), gateway("a", ends), ...healthy], 0],
      [[up("a", fails), ...healthy], 0],
    ];
    const tests = cases.map(([series, fires]) => ({
      interval: "1m",
      input_series: series,
      promql_expr_test: [firing("GatewayDown", fires)],
    }));
    expect(await testRules(tests)).toMatchObject({ code: 0, stderr: "" });
  });

  test("a real signer exports well-formed metrics, and each that the rules use", async () => {
    const site = await setUp();
    const signer = await serve(site);
    await caller(signer.url, site.bot).assertion();
    const { text } = await signer.ops("/metrics");
    const own = text.split("\n").filter((line) => /^(# \w+ )?line_signer_/.test(line));
    expect(await run("promtool", ["check", "metrics"], { input: `${own.join("\n")}\n` })).toMatchObject({ code: 0 });
    const used = new Set(readFileSync(RULES, "utf8").match(/line_signer_(?!gateway)\w+/g));
    expect([...used].filter((name) => !text.includes(`# TYPE ${name} `))).toEqual(["line_signer_redis_up"]);
  });
});
