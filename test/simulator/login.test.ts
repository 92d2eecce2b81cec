/** What the simulator's LINE Login refuses. test/gateway/login.test.ts plays a whole login. */
import { jwtVerify } from "jose";
import { expect, test } from "vitest";
import { startSimulator } from "../../src/simulator/index.js";
import { cleanUp } from "../support/scratch.js";

test("a code works once, for its own channel and for ten minutes, and buys no channel token", async () => {
  const line = await startSimulator();
  cleanUp(() => line.close());
  for (const id of ["1", "2"]) line.addChannel({ id, secret: `secret-${id}` });
  const post = (path: string, body: object, token = "") =>
    fetch(line.url + path, {
      method: "POST",
      headers: { "content-type": "application/json", authorization: `Bearer ${token}` },
      body: JSON.stringify(body),
    });
  const exchange = async (code: string, client_id = "1", client_secret = `secret-${client_id}`) => {
    const body = new URLSearchParams({ grant_type: "authorization_code", code, client_id, client_secret });
    return (await fetch(`${line.url}/oauth2/v2.1/token`, { method: "POST", body })).json();
  };

  const { code } = await (await post("/simulator/logins", { channelId: "1", userId: "U1" })).json();
  expect([(await exchange(code, "2")).error, (await exchange(code, "1", "x")).error]).toEqual([
    "invalid_grant",
    "invalid_client",
  ]);
  const { access_token, id_token } = await exchange(code);
  expect((await jwtVerify(id_token, Buffer.from("secret-1"))).payload).toMatchObject({ sub: "U1", aud: "1" });
  expect((await exchange(code)).error).toBe("invalid_grant");

  const deauthorize = async (token: string) =>
    (await post("/user/v1/deauthorize", { userAccessToken: access_token }, token)).status;
  const [own, other] = [line.issueLongLivedToken("1"), line.issueLongLivedToken("2")];
  expect([await deauthorize(access_token), await deauthorize(other), await deauthorize(own)]).toEqual([401, 400, 204]);

  const late = line.logIn("1", "U1");
  line.advanceClock(601);
  expect((await exchange(late)).error).toBe("invalid_grant");
  expect(() => line.logIn("3", "U1")).toThrow("no such channel");
});
