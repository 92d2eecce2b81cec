import { existsSync } from "node:fs";
import { decodeSecret } from "../../shared/encoding/text.js";
import { Failure } from "../../shared/failure.js";
import { readBytes } from "../../shared/files/read.js";
import { CHANNEL_SECRET_SHAPE } from "../../shared/protocol.js";
import type { Location } from "../../signer/config/location.js";
import { isSealed } from "../../signer/keys/seal.js";
import { editConfig } from "../edit/edit.js";

function parseSecret(bytes: Buffer, name: string): string {
  const secret = decodeSecret(bytes, name);
  if (/^[\w+/-]{1,128}={0,2}$/.test(secret)) return secret;
  throw new Failure(
    `${name} does not hold a channel secret alone`,
    "Give the value from Basic settings, with no name or quotes.",
  );
}

/** Stores or replaces a channel's secret, sealed. */
export function storeSecret(
  location: Location,
  channel: string,
  bytes: Buffer,
  name: string,
): Promise<{ file: string; remarks: string[] }> {
  return editConfig(location, async (edit) => {
    const { secretFile } = edit.channelSettings(channel);
    const secret = parseSecret(bytes, name);
    if (!CHANNEL_SECRET_SHAPE.test(secret)) {
      edit.remarks.push(
        "Warning: LINE's channel secrets have 32 hex digits. If this one is wrong, every webhook is refused.",
      );
    }
    const sealed = await edit.seal().seal(secret, "channel-secret");
    const isShared = [...edit.settings.channels].some(
      ([other, each]) => other !== channel && each.secretFile === secretFile,
    );
    const ownFile = secretFile && !isShared ? edit.at(secretFile) : undefined;
    if (ownFile && existsSync(ownFile) && isSealed(readBytes(ownFile))) {
      edit.files.replace(ownFile, sealed);
      return { file: ownFile };
    }
    const file = edit.create((index) => `secrets/${channel}${index === 1 ? "" : `-${index}`}.jwe`, sealed, "secret");
    edit.yaml.set(["channels", channel, "secretFile"], file);
    if (ownFile) edit.remarks.push(`${ownFile} is no longer used. Delete it.`);
    return { file: edit.at(file) };
  });
}
