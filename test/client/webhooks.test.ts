import { createServer, request, type ServerResponse } from "node:http";
import express from "express";
import { describe, expect, test, vi } from "vitest";
import { errorOf, listen, postWebhook, signatureOf, startBot } from "./scene.js";
import { hanging, refusing, startScene } from "./stand-in.js";

const BODY = '{"events":[{"text":"สวัสดี 🙏 \\u0e01\\n"}] }';
const SIGNATURE = signatureOf(BODY);
const MIB = 1024 * 1024;

/** Starts a request that claims 4 MiB, sends `bytes` of it and stalls. Gives the status. */
function stall(url: string, bytes: number): Promise<number | undefined> {
  return new Promise((resolve, reject) => {
    const headers = { "x-line-signature": SIGNATURE, "content-length": 4 * MIB };
    request(url, { method: "POST", headers }, (response) => resolve(response.resume().statusCode))
      .on("error", reject)
      .write(Buffer.alloc(bytes));
  });
}

describe("verifyWebhook", () => {
  test.each([undefined, null, "", "short", `${SIGNATURE}\r\nx: y`, [SIGNATURE, SIGNATURE]].map((each) => [each]))(
    "the malformed signature %# is false, and costs the signer nothing",
    async (signature) => {
      const { signer, standIn } = await startScene();
      expect(await signer.verifyWebhook("shop", BODY, signature)).toBe(false);
      expect(standIn.callers).toEqual([]);
    },
  );

  test("it takes the body as text, or as any view or buffer of bytes", async () => {
    const { signer } = await startScene();
    const { buffer } = new TextEncoder().encode("..{}[]..");
    const views = [new Uint8Array(buffer, 2, 4), new Uint16Array(buffer, 2, 2), new DataView(buffer, 2, 4)];
    for (const body of ["{}[]", Buffer.from("{}[]"), buffer.slice(2, 6), ...views]) {
      expect(await signer.verifyWebhook("shop", body, signatureOf("{}[]"))).toBe(true);
    }
  });

  test("it throws when it cannot tell", async () => {
    const { signer, standIn } = await startScene();
    expect((await errorOf(signer.verifyWebhook("shop", JSON.parse(BODY), SIGNATURE))).hint).toMatch("raw body");
    expect((await errorOf(signer.verifyWebhook("shop", Buffer.alloc(4 * MIB + 1), SIGNATURE))).message).toMatch(
      "4 MiB",
    );
    standIn.fault = (_, response) => response.end('{"valid":"false"}');
    expect(await errorOf(signer.verifyWebhook("shop", BODY, SIGNATURE))).toMatchObject({ code: "signer_bad_reply" });
  });

  test("a channel's name cannot change the path", async () => {
    const { signer, standIn } = await startScene();
    const fault = vi.fn(refusing("channel_not_allowed"));
    standIn.fault = fault;
    await errorOf(signer.verifyWebhook("../x?y", BODY, SIGNATURE));
    expect(fault.mock.calls[0][0].url).toBe("/v1/channels/..%2Fx%3Fy/webhook-verifications");
  });

  test.each([
    ["small", 100, 1100, 16 + 1024, 16],
    ["large", 4 * MIB, 20, 8, 8],
  ])("a flood of %s webhooks is bounded, and assertions pass it", async (_, size, sent, admitted, connections) => {
    const { signer, standIn } = await startScene();
    const held: ServerResponse[] = [];
    standIn.webhookFault = (request, response) => request.resume().on("end", () => held.push(response));
    const body = Buffer.alloc(size);
    const flood = Array.from({ length: sent }, () =>
      signer.verifyWebhook("shop", body, SIGNATURE).catch(({ code }) => code),
    );
    await expect.poll(() => held.length).toBe(connections);
    expect(await signer.tokens("shop").get()).toBeTypeOf("string");
    expect(standIn.connections).toBe(connections + 1);

    standIn.webhookFault = undefined;
    for (const response of held) response.end('{"valid":false}');
    expect(await Promise.all(flood)).toEqual([
      ...Array(admitted).fill(false),
      ...Array(sent - admitted).fill("overloaded"),
    ]);
    expect(await signer.verifyWebhook("shop", BODY, SIGNATURE)).toBe(true);
  });

  test("those that wait behind a hung signer give up too", async () => {
    const { signer, standIn } = await startScene({ webhookTimeoutMs: 200 });
    standIn.fault = hanging;
    for (const _ of [1, 2]) {
      const errors = await Promise.all(
        Array.from({ length: 40 }, () => errorOf(signer.verifyWebhook("shop", BODY, SIGNATURE))),
      );
      expect(errors[0].code).toBe("signer_unreachable");
      expect(["overloaded", "signer_unreachable"]).toContain(errors[39].code);
    }
  });
});

describe("webhookHandler", () => {
  const requestOf = (body: RequestInit["body"], signature = SIGNATURE) =>
    new Request("http://bot/", { method: "POST", headers: { "x-line-signature": signature }, body, duplex: "half" });

  test("calls back for a verified webhook, and answers with its Response or 200", async () => {
    const { signer } = await startScene();
    const callback = vi
      .fn()
      .mockReturnValueOnce(new Response("", { status: 202 }))
      .mockReturnValueOnce({ status: 500 });
    const handle = signer.webhookHandler("shop", callback);
    const request = requestOf(BODY);
    expect([(await handle(request)).status, (await handle(requestOf(BODY))).status]).toEqual([202, 200]);
    expect(callback.mock.calls[0]).toEqual([JSON.parse(BODY), request]);
  });

  test("answers all others itself, as the middleware does", async () => {
    const { signer, standIn, events } = await startScene();
    const callback = vi.fn();
    const handle = signer.webhookHandler("shop", callback);
    const used = requestOf(BODY);
    await used.text();
    const requests = [
      requestOf("{}"),
      requestOf(null),
      new Request("http://bot/"),
      requestOf("{", signatureOf("{")),
      requestOf(new ReadableStream({ pull: (controller) => controller.enqueue(new Uint8Array(MIB)) })),
      requestOf(new ReadableStream({ pull: (controller) => controller.error(new Error("cut")) })),
      used,
    ];
    const statuses = [];
    for (const request of requests) statuses.push((await handle(request)).status);
    standIn.fault = refusing("internal_error");
    statuses.push((await handle(requestOf(BODY))).status);
    expect([statuses, callback.mock.calls]).toEqual([[401, 401, 401, 400, 413, 408, 500, 503], []]);
    expect(events[0]).toMatchObject({ error: { code: "body_consumed" } });
  });
});

describe("the middleware", () => {
  test("stalled senders hold 32 MiB at most, and only for a while", async () => {
    const { signer } = await startScene();
    const { url } = await startBot(signer);
    const statuses = await Promise.all(Array.from({ length: 10 }, () => stall(url, 4 * MIB - 1)));
    expect(new Set(statuses)).toEqual(new Set([408, 503]));
    expect((await postWebhook(url, "{}".padEnd(4 * MIB))).status).toBe(200);
  });

  test("in Express it works alone or after a raw parser, and names a JSON parser in its way", async () => {
    const { signer, events } = await startScene();
    const app = express();
    const steps = [signer.middleware("shop"), (request, response) => response.json(request.body)];
    app.post("/alone", ...steps);
    app.post("/raw", express.raw({ type: "*/*" }), ...steps);
    app.post("/kept", express.json({ verify: (request, _, rawBody) => Object.assign(request, { rawBody }) }), ...steps);
    app.post("/parsed", express.json(), ...steps);
    const url = await listen(createServer(app));
    for (const path of ["alone", "raw", "kept"]) {
      expect(await (await postWebhook(`${url}/${path}`, BODY)).json()).toEqual(JSON.parse(BODY));
      expect((await postWebhook(`${url}/${path}`, "{}", SIGNATURE)).status).toBe(401);
    }
    const response = await postWebhook(`${url}/parsed`, BODY);
    expect([response.status, await response.text()]).toEqual([
      500,
      expect.stringMatching(/before express.json\(\).*rawBody: true/),
    ]);
    expect(events).toMatchObject([{ error: { code: "body_consumed" } }]);
  });
});
