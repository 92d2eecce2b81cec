/**
 * Loaded into a real signer with --import. It obeys the file that FAULTS names: `clock` moves the wall clock by so many
 * milliseconds, `holdSync` keeps each sync of the audit log from returning, and `dieAtRename` kills the process just
 * before that rename, counted from one. `holdSignatures` keeps each RSA signature waiting, and `holdDrafts` stops a
 * command just before it writes a file's new content.
 */
import crypto from "node:crypto";
import fs, { readFileSync, writeFileSync } from "node:fs";
import { open } from "node:fs/promises";
import { syncBuiltinESMExports } from "node:module";
import { setTimeout as sleep } from "node:timers/promises";

const file = process.env.FAULTS;
const orders = () => JSON.parse(readFileSync(file, "utf8"));

const realNow = Date.now;
Date.now = () => realNow() + (orders().clock ?? 0);

const handle = await open(file);
const prototype = Object.getPrototypeOf(handle);
await handle.close();
const realSync = prototype.datasync;
let syncs = 0;
prototype.datasync = async function () {
  writeFileSync(`${file}.syncs`, String(++syncs));
  while (orders().holdSync) await sleep(5);
  return realSync.call(this);
};

const realRename = fs.renameSync;
let renames = 0;
fs.renameSync = (...args) => {
  if (++renames === orders().dieAtRename) process.kill(process.pid, "SIGKILL");
  return realRename(...args);
};

const { subtle } = crypto;
const realSign = subtle.sign;
subtle.sign = async (...args) => {
  if (orders().holdSignatures) writeFileSync(`${file}.holding`, "");
  while (orders().holdSignatures) await sleep(5);
  return realSign.apply(subtle, args);
};

const realOpen = fs.openSync;
fs.openSync = (path, ...rest) => {
  while (String(path).includes("/.draft-") && orders().holdDrafts) writeFileSync(`${file}.holding`, "");
  return realOpen(path, ...rest);
};
syncBuiltinESMExports();
