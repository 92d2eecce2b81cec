import { createHmac, createSecretKey, timingSafeEqual } from "node:crypto";

/** One body's check. The computed signature never leaves it, so it cannot be used to forge one. */
export interface WebhookCheck {
  update(chunk: Buffer): void;
  matches(signature: unknown): boolean;
}

/** A channel secret that can do nothing but begin a check. */
export type WebhookSecret = () => WebhookCheck;

export function webhookSecret(secret: string): WebhookSecret {
  const key = createSecretKey(secret, "utf8");
  return () => {
    const hmac = createHmac("sha256", key);
    return {
      update: (chunk) => void hmac.update(chunk),
      matches(signature) {
        const expected = Buffer.from(hmac.digest("base64"));
        const given = Buffer.from(typeof signature === "string" ? signature : "");
        return given.length === expected.length && timingSafeEqual(given, expected);
      },
    };
  };
}
