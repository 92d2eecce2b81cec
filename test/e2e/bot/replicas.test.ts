import { cpSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { addBotWith, realSigner } from "../../client/real-signer.js";
import { errorOf, signatureOf, skip } from "../../client/scene.js";
import { tempFolder } from "../../support/scratch.js";
import { serve, setUp, siteAt } from "../../support/site.js";

const { site, running, prepared, scene } = await realSigner(async (site) => {
  site.edit(({ clients }) => Object.assign(clients["order-bot"], { rateLimit: "100000/1m" }));
  return { slow: await addBotWith(site, "slow-bot", { rateLimit: "1/1h" }) };
});

/** Another signer with the same keys and policy, and an audit log of its own. */
async function startReplica() {
  const copy = siteAt(join(tempFolder(), "signer"));
  cpSync(site.dir, copy.dir, { recursive: true, filter: (path) => path !== site.auditDir });
  return { ...(await serve(copy)), site: copy };
}

test.each(["SIGKILL", "SIGTERM"] as const)("a replica gets %s under steady requests, and none is lost", async (how) => {
  const first = await startReplica();
  const { signer } = await scene({ url: [first.url, running.url] });
  const before = site.records("assertion.issued").length;
  let [done, goal] = [0, Infinity];
  const steadily = async () => {
    while (done < goal) {
      await signer.assertion("shop");
      expect(await signer.verifyWebhook("shop", "{}", signatureOf("{}"))).toBe(true);
      if (++done === 40) void first.stop(how).then(() => (goal = done + 40));
    }
  };
  await Promise.all([1, 2, 3, 4].map(steadily));
  const served = [first.site.records("assertion.issued").length, site.records("assertion.issued").length - before];
  expect(Math.min(...served)).toBeGreaterThanOrEqual(30);
  expect(served[0] + served[1]).toBeGreaterThanOrEqual(done);
});

test("a replica that is frozen is passed over, on a connection that was open", async () => {
  const first = await startReplica();
  const { signer } = await scene({ url: [first.url, running.url], timeoutMs: 3000 });
  await signer.identity();
  first.child.kill("SIGSTOP");
  expect(await signer.tokens("shop").get()).toBeTypeOf("string");
  expect(first.site.records("assertion.issued")).toEqual([]);
});

test("a refusal is final: a rate limit is not multiplied by the replicas", async () => {
  const second = await startReplica();
  const { signer } = await scene({ url: [running.url, second.url], ...prepared.slow });
  await signer.assertion("shop");
  const error = await errorOf(signer.assertion("shop"));
  expect(error).toMatchObject({ code: "rate_limited", status: 429 });
  expect(error.retryAfter).toBeGreaterThan(3000);
  expect(second.site.records("assertion.issued")).toEqual([]);
});

test("while the only signer is dead the old token is served, and renewal resumes when it is back", async () => {
  const only = await startReplica();
  const { signer, events } = await scene({ url: only.url });
  const tokens = signer.tokens("shop", { tokenExp: 600 });
  const old = await tokens.get();
  only.site.edit((settings) => Object.assign(settings, { listen: new URL(only.url).host }));
  await only.stop("SIGKILL");
  skip(490);
  expect(await tokens.get()).toBe(old);
  await expect.poll(() => events[1]).toMatchObject({ type: "renewal_failed", error: { code: "signer_unreachable" } });
  expect(await tokens.get()).toBe(old);
  await serve(only.site);
  await expect.poll(() => events.at(-1)?.type).toBe("renewed");
  expect(await tokens.get()).not.toBe(old);
});

test("a refused certificate is not hidden by another replica's fault", async () => {
  const other = await setUp();
  const untrusted = await serve(other);
  const { certFile, keyFile } = other.bot;
  const { signer } = await scene({ url: [untrusted.url, running.url], certFile, keyFile });
  const error = await errorOf(signer.identity());
  expect(error.code).toBe("certificate_refused");
});
