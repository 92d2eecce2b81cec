import { createServer, type RequestListener, type ServerResponse } from "node:http";
import https from "node:https";
import { syncBuiltinESMExports } from "node:module";
import type { Socket } from "node:net";
import { describe, expect, test, vi } from "vitest";
import { errorOf, listen } from "./scene.js";
import { hanging, refusing, startScene, startStandIn } from "./stand-in.js";

describe("options", () => {
  test.each<[object, string]>([
    [{ url: undefined }, "https://HOST:PORT"],
    [{ url: [] }, "https://HOST:PORT"],
    [{ url: "http://127.0.0.1:8443" }, "https://HOST:PORT"],
    [{ url: "https://user:password@127.0.0.1" }, "https://HOST:PORT"],
    [{ url: "https://127.0.0.1/v1" }, "no path"],
    [{ lineUrl: "http://line.invalid" }, "on loopback"],
    [{ lineUrl: "http://127.0.0.1.invalid" }, "on loopback"],
    [{ rejectUnauthorized: false }, 'no option "rejectUnauthorized"'],
    [{ timeoutMs: 0 }, "timeoutMs"],
    [{ fetch: "proxy" }, "not a function"],
    [{ caFile: undefined }, "No CA"],
    [{ keyFile: undefined }, "one identity"],
    [{ key: "text" }, "Both key and keyFile"],
  ])("%j is refused at once", async (options, words) => {
    const { connect } = await startScene();
    const error = await errorOf(() => connect(options));
    expect(error).toMatchObject({ code: "invalid_options", message: expect.stringContaining(words) });
  });

  test.each([1_797_820_000, 86_400_000, 59, 90.5, "3600"])(
    "the lifetime %j is refused, with unit and range",
    async (value) => {
      const { signer } = await startScene();
      const options = { tokenExp: value as number };
      for (const call of [() => signer.tokens("shop", options), () => signer.assertion("shop", options)]) {
        expect((await errorOf(call)).message).toMatch(/seconds from 60 to 2592000.*not a timestamp or milliseconds/);
      }
    },
  );

  test.each<[unknown, object]>([
    [undefined, {}],
    ["a\nb", {}],
    ["shop", { kind: "v3" }],
    ["shop", { lineURL: "" }],
    ["shop", { kind: "stateless", tokenExp: 60 }],
  ])("tokens(%j, %j) is refused", async (channel, options) => {
    const { signer } = await startScene();
    expect(await errorOf(() => signer.tokens(channel as string, options))).toMatchObject({ code: "invalid_options" });
  });
});

describe("replicas", () => {
  test.each<[string, RequestListener]>([
    ["answers 503", refusing("audit_unavailable")],
    ["answers in HTML", (_, response) => response.writeHead(403).end("<html>")],
    ["gives an empty 200", (_, response) => response.end("{}")],
    ["drops the connection", (request) => request.socket.destroy()],
    ["breaks off its reply", (request, response) => response.write("{", () => request.socket.destroy())],
  ])("one that %s is passed over, then and afterwards", async (_, fault) => {
    const { connect, standIn } = await startScene();
    const broken = Object.assign(await startStandIn(), { fault });
    const signer = connect({ url: [broken.url, standIn.url] });
    for (const _ of [1, 2]) await signer.assertion("shop");
    expect([broken.callers.length, standIn.callers.length]).toEqual([1, 2]);
  });

  test("when all hang, before or within the reply, each is tried and named", async () => {
    const { connect, standIn } = await startScene();
    const other = await startStandIn();
    [standIn.fault, other.fault] = [hanging, (_, response) => response.write("{")];
    const error = await errorOf(connect({ url: [standIn.url, other.url], timeoutMs: 200 }).identity());
    expect(error.code).toBe("signer_unreachable");
    for (const { url } of [standIn, other]) expect(error.message).toContain(`${url} did not answer (timed out)`);
  });

  test("a plain HTTP port is told apart from a refused certificate", async () => {
    const { connect } = await startScene();
    const url = (await listen(createServer())).replace("http", "https");
    expect(await errorOf(connect({ url }).identity())).toMatchObject({
      code: "signer_unreachable",
      hint: expect.stringContaining("`listen` address"),
    });
  });

  test("pooled connections that were dropped on the way cost no call, and go all at once", async () => {
    const { signer, standIn } = await startScene({ timeoutMs: 8000 });
    const sockets = new Set<Socket>();
    const held: ServerResponse[] = [];
    standIn.fault = ({ socket }, response) => sockets.add(socket) && held.push(response);
    const filling = Promise.all([1, 2, 3].map(() => errorOf(signer.identity())));
    await expect.poll(() => held.length).toBe(3);
    for (const response of held) refusing("rate_limited")(response.req, response);
    await filling;

    let swallowed = 0;
    standIn.fault = (request, response) => {
      if (sockets.has(request.socket)) swallowed++;
      else response.end('{"client":"bot","channels":[],"max_token_exp":60}');
    };
    for (const _ of [1, 2, 3]) await signer.identity();
    expect([swallowed, standIn.connections]).toEqual([1, 4]);
    await expect.poll(() => [...sockets].every(({ destroyed }) => destroyed)).toBe(true);
  });

  test("a shim that has taken over Node's https is not asked", async () => {
    const { signer } = await startScene();
    const spies = [vi.spyOn(https, "request"), vi.spyOn(https.Agent.prototype, "createConnection")];
    syncBuiltinESMExports();
    await signer.identity();
    expect(spies.flatMap(({ mock }) => mock.calls)).toEqual([]);
    vi.restoreAllMocks();
    syncBuiltinESMExports();
  });

  test("connections are kept, and one that closes under a request costs no call", async () => {
    const { signer, standIn } = await startScene();
    for (const _ of [1, 2]) await signer.identity();
    expect(standIn.connections).toBe(1);
    standIn.fault = (request) => {
      standIn.fault = undefined;
      request.socket.destroy();
    };
    await signer.identity();
    expect(standIn.connections).toBe(2);
  });
});
