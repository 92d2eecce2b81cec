/** Finds the assertions in whatever was pasted: a mail, a log line, a URL or a note. */
import { orUndefined } from "../../shared/failure.js";

export interface Pasted {
  /** Spelt as the signer spells it. */
  jwt: string;
  kid: unknown;
  claims: Record<string, unknown>;
}

/** An RSA-2048 signature has 342 characters, so it can be told from the words that follow it. */
const CANDIDATE = /eyJ[\w-]{1,600}\.eyJ[\w-]{1,400}\.[\w-]{342}/g;

/** Takes out what mail programs, URLs, JSON and other spellings of base64 put into a JWT. */
function unwrapped(text: string): string {
  const fromHex = (_: string, hex: string): string => String.fromCharCode(Number.parseInt(hex, 16));
  return text
    .replace(/%(?:25)*([0-7][0-9a-f])/gi, fromHex)
    .replace(/\\u00([0-7][0-9a-f])/gi, fromHex)
    .replace(/\\[rnt]/g, "\n")
    .replace(/^[ \t]*[>|][>| ]*/gm, "")
    .replace(/=3D|[\s\p{Cf}=\\]/gu, "")
    .replaceAll("+", "-")
    .replaceAll("/", "_");
}

function decodePart(part: string): Record<string, unknown> | undefined {
  return orUndefined(() => JSON.parse(Buffer.from(part, "base64url").toString()));
}

/** The last character of each part has spare bits, so it has several spellings. */
const respelt = (part: string): string => Buffer.from(part, "base64url").toString("base64url");

export function findAssertions(text: string): Pasted[] {
  const found = new Map<string, Pasted>();
  const plain = unwrapped(text);
  const pattern = new RegExp(CANDIDATE);
  for (let match = pattern.exec(plain); match; match = pattern.exec(plain)) {
    const parts = match[0].split(".");
    const [header, claims] = parts.slice(0, 2).map(decodePart);
    // Words such as "key JWT" can look like a start, and a cut signature can run into the next assertion.
    pattern.lastIndex = match.index + 1;
    if (!header || !claims) continue;
    const jwt = parts.map(respelt).join(".");
    found.set(jwt, { jwt, kid: header.kid, claims });
  }
  return [...found.values()];
}
