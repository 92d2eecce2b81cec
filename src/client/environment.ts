/** A client's options from the variables that the commands read too. */

import { decodeSecret } from "../shared/encoding/text.js";
import { Failure } from "../shared/failure.js";
import { type CredentialOptions, looksLikeContent, readFile } from "./credentials.js";
import { invalidOption } from "./options.js";

export interface EnvironmentOptions extends CredentialOptions {
  url: string[];
  lineUrl: string | undefined;
}

/** A variable's value is a file's path, or else its content. */
export function credentialOption(part: "cert" | "key" | "pfx" | "ca", value: string | undefined): CredentialOptions {
  if (!value) return {};
  return looksLikeContent(value) ? { [part]: Buffer.from(value) } : { [`${part}File`]: value };
}

export function splitUrls(text: string): string[] {
  const urls = text.split(",").map((url) => url.trim());
  return urls.filter((url) => url !== "");
}

function readPassphrase(file: string): string {
  try {
    return decodeSecret(readFile(file), "LINE_SIGNER_PASSPHRASE_FILE");
  } catch (error) {
    throw error instanceof Failure ? invalidOption(error.message, error.hint) : error;
  }
}

/** An empty variable counts as unset, as Compose and systemd leave them. */
export function optionsFromEnv(env: NodeJS.ProcessEnv): EnvironmentOptions {
  const read = (name: string): string | undefined => env[`LINE_SIGNER_${name}`]?.trim() || undefined;
  const required = read("PFX") ? ["URL", "CA"] : ["URL", "CERT", "KEY", "CA"];
  const missing = required.filter((name) => !read(name));
  if (missing.length > 0) {
    throw invalidOption(
      `${missing.map((name) => `LINE_SIGNER_${name}`).join(", ")} must be set`,
      "Give the signer's URL, and for each credential a file's path or its content.",
    );
  }
  const passphraseFile = read("PASSPHRASE_FILE");
  return {
    url: splitUrls(read("URL") ?? ""),
    lineUrl: read("LINE_URL"),
    passphrase: passphraseFile && readPassphrase(passphraseFile),
    ...credentialOption("cert", read("CERT")),
    ...credentialOption("key", read("KEY")),
    ...credentialOption("pfx", read("PFX")),
    ...credentialOption("ca", read("CA")),
  };
}
