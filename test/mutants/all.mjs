/**
 * The checks that `npm run mutate` removes. A row has the check's name, its file under src/, its text, what stands in
 * its place, the file of the test that must then fail, and a part of that test's title.
 */
import blocks from "./blocks.mjs";
import client from "./client.mjs";
import config from "./config.mjs";
import drafts from "./drafts.mjs";
import gateway from "./gateway.mjs";
import limits from "./limits.mjs";
import login from "./login.mjs";
import logs from "./logs.mjs";
import messages from "./messages.mjs";
import pki from "./pki.mjs";
import signer from "./signer.mjs";
import standIn from "./stand-in.mjs";

export const MUTANTS = [signer, pki, config, blocks, logs, limits, gateway, login, standIn, messages, drafts, client]
  .flat()
  .map(([check, file, text, replacement, tests, title = ""]) => ({ check, file, text, replacement, tests, title }));
