/** What `channel add`, `key generate` and `key import` share. */
import type { Command } from "commander";
import { readInput } from "../../shared/command/terminal.js";
import { decodeSecret } from "../../shared/encoding/text.js";
import { readBytes } from "../../shared/files/read.js";
import { nextCommand } from "../command.js";
import type { Change } from "../confirm/carry-out.js";
import type { AddedKey, KeySource } from "./channels.js";

export async function readKeyFile(path: string, passphraseFile: string | undefined): Promise<KeySource["file"]> {
  return {
    ...(await readInput(path)),
    passphrase: passphraseFile && decodeSecret(readBytes(passphraseFile), passphraseFile),
  };
}

export const REGISTER_IT: string[] = [
  "In the LINE Developers Console, open the channel's Basic settings tab. Beside Assertion Signing Key,",
  "choose Register a public key, and paste the public key there.",
];

/** `step` is the next one for a key that came with its kid. */
export function describeNewKey(
  command: Command,
  channel: string,
  { jwk, kid, file, remarks }: AddedKey,
  step: string,
): Change {
  const heading = `"${channel}" has a new key, ${file ? `sealed in ${file}` : "inside the HSM"}. Its public key:`;
  const register = [
    ...REGISTER_IT,
    `Next, with the kid that the console then shows: ${nextCommand(command, `key activate ${channel} --kid KID`)}`,
  ];
  return {
    data: { channel, kid: kid ?? null, file: file ?? null, jwk },
    saved: [heading, "", JSON.stringify(jwk), ""],
    remarks,
    sound: { part: "channel", channel },
    next: kid ? [`Its kid is ${kid}. Next: ${nextCommand(command, step)}`] : register,
  };
}
