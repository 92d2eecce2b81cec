import type { SignerError } from "./error.js";

/** What the `onEvent` hook is told. No event holds a token. More types may be added. */
export type SignerEvent =
  | { type: "renewed"; channel: string; kind: "v2.1" | "stateless"; expiresIn: number; keyId: string | undefined }
  | { type: "renewal_failed" | "fallback" | "webhook_failed"; channel: string; error: SignerError }
  | { type: "credentials_failed"; error: SignerError }
  | { type: "certificate_expiring"; expiresAt: Date; error: SignerError };

export type Report = (event: SignerEvent) => void;

const BETWEEN_WEBHOOK_FAILURES_MS = 1000;

/** With no hook, trouble that no caller sees still reaches standard error. */
function warn(event: SignerEvent): void {
  if ("error" in event) process.emitWarning(event.error.message, { type: "LineSignerWarning", code: event.error.code });
}

/** Shields the library from a hook that throws or rejects, and the hook from a flood of webhooks. */
export function createReporter(hook: Report = warn): Report {
  let lastWebhookFailure = -Infinity;
  return async (event) => {
    if (event.type === "webhook_failed") {
      if (performance.now() - lastWebhookFailure < BETWEEN_WEBHOOK_FAILURES_MS) return;
      lastWebhookFailure = performance.now();
    }
    try {
      await hook(event);
    } catch {
      process.emitWarning("The onEvent hook threw an error.", "LineSignerWarning");
    }
  };
}
