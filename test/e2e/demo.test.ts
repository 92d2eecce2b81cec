import { mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { MAIN, run, start } from "../support/process.js";
import { cleanUp, tempFolder } from "../support/scratch.js";
import { lacks } from "../support/tools.js";

/** Starts the demo with a temporary folder of its own, whose name needs quoting in a shell. */
function demo(args: string[] = [], env: Record<string, string> = {}, nodeFlags: string[] = []) {
  const temp = join(tempFolder(), "it's ที่นี่");
  mkdirSync(temp);
  const options = { cwd: temp, env: { TMPDIR: temp, ...env } };
  const started = start(process.execPath, [...nodeFlags, MAIN, "demo", ...args], options);
  // Before the harness's SIGKILL, which would leave the demo's signer running.
  cleanUp(() => started.child.kill() && started.ended);
  return { ...started, leftovers: () => readdirSync(temp) };
}

const isListening = (port: string) =>
  new Promise((resolve) => {
    const socket = connect(Number(port), "127.0.0.1", () => resolve(Boolean(socket.destroy())));
    socket.on("error", () => resolve(false));
  });

test("it plays every scene, heeds none of the user's variables and leaves nothing behind", async () => {
  const mine = tempFolder();
  const env = { LINE_SIGNER_CONFIG: join(mine, "signer.yaml"), LINE_SIGNER_SEAL: join(mine, "seal.key") };
  const { ended, leftovers } = demo([], env);
  const { code, stdout, stderr } = await ended;
  expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
  expect(stdout).toContain("LINE is simulated");
  expect(stdout).toContain("holds only ca.crt, client.crt, client.key\n");
  expect(stdout.match(/(?<=^ {2}ok {2}).*/gm)).toEqual(
    [
      /assertion .* 15m$/,
      /v2\.1 token, valid for 24h$/,
      /pushes .*200$/,
      /webhook \(200\), and replies "You said: hello"$/,
      /forged webhook with 401$/,
      /403 token_exp_too_long$/,
      /403 client_not_allowed$/,
      /Editing .*400 Invalid signature$/,
      /Unedited.*200$/,
      /15 minutes later.*400 Invalid exp$/,
      /A day later.*401 expired token$/,
      /A year later.*200$/,
      /stand-in token at LINE: 401 invalid token$/,
      /stand-in secret at LINE: 400 invalid client_secret$/,
      /A reply .*200$/,
      /approved receipt, with 3 rows: 200$/,
      /1 row.*200, and LINE gets AMAZON COM$/,
      /A broadcast .*403/,
      /phishing link: 403/,
      /number to call: 403/,
      /nobody approved: 403/,
      /even a reply: 403/,
      /the 3 customers to warn$/,
      /2 assertions and 2 refusals$/,
      /issued to order-bot$/,
      /intact$/,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
  expect(stdout).toMatch(/#\d+ +request\.refused +client=order-bot .*reason=token_exp_above_cap/);
  expect(stdout).not.toMatch(/eyJ|\b[0-9a-f]{32}/);
  expect([...leftovers(), ...readdirSync(mine)]).toEqual([]);
});

test("it fails, and still cleans up, when LINE honours a token past its end", async () => {
  const lenient = join(tempFolder(), "lenient.mjs");
  const platform = new URL("../simulator/platform.js", pathToFileURL(MAIN));
  writeFileSync(lenient, `import { Platform } from "${platform}"; Platform.prototype.isValid = () => true;`);
  const { ended, leftovers } = demo([], {}, ["--import", pathToFileURL(lenient).href]);
  const { code, stdout, stderr } = await ended;
  expect(code).toBe(1);
  expect(stdout).toMatch(/FAILED {2}A day later.*: 200\n$/);
  expect(stderr).toMatch(/^error: the demo did not expect this/);
  expect(leftovers()).toEqual([]);
});

test.each(["SIGINT", "SIGHUP"] as const)("%s in the middle of the set-up leaves nothing behind", async (signal) => {
  const { child, printed, ended, leftovers } = demo(["--keep"]);
  await printed("stdout", /channel add/);
  child.kill(signal);
  expect(await ended).toMatchObject({ code: 1, stderr: expect.stringContaining("interrupted") });
  expect(leftovers()).toEqual([]);
});

test.skipIf(lacks("curl"))("--keep prints curl commands that work, and cleans up at Ctrl-C", async () => {
  const { child, printed, ended, leftovers } = demo(["--keep"]);
  const [, commands = ""] = await printed("stdout", /^(ASSERTION=.*)\n\nCtrl-C/ms);
  const pasted = await run("sh", ["-c", commands]);
  expect(pasted).toMatchObject({ code: 0, stderr: "", stdout: expect.stringContaining('{"sentMessages":[{"id":') });

  const ports = [...new Set(commands.match(/(?<=127\.0\.0\.1:)\d+/g))];
  expect(await Promise.all(ports.map(isListening))).toEqual([true, true]);
  child.kill("SIGINT");
  expect(await ended).toMatchObject({ code: 0, stderr: "" });
  expect(await Promise.all(ports.map(isListening))).toEqual([false, false]);
  expect(leftovers()).toEqual([]);
});
