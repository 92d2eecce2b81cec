/** What a process tells systemd, when it runs under it. */
import { execFile } from "node:child_process";
import { fstatSync } from "node:fs";
import { orUndefined } from "../failure.js";

/** EX_CONFIG. The unit does not restart the signer after it, since the same files would fail again. */
export const START_FAILED = 78;

/** A unit of `Type=notify` waits to hear that the start has succeeded. */
export function isStartAwaited(): boolean {
  return Boolean(process.env.NOTIFY_SOCKET);
}

/** Through systemd's own tool, since Node has no Unix datagram sockets. If that fails, systemd's start times out. */
export function announceReady(): void {
  if (isStartAwaited()) execFile("systemd-notify", ["--ready"], () => {});
}

let isJournal: boolean | undefined;

function stderrId(): string | undefined {
  const stats = orUndefined(() => fstatSync(2));
  return stats && `${stats.dev}:${stats.ino}`;
}

/** A line of standard error, with the mark from which the journal takes its priority. The journal removes the mark. */
export function withPriority(line: string): string {
  isJournal ??= process.env.JOURNAL_STREAM !== undefined && process.env.JOURNAL_STREAM === stderrId();
  if (!isJournal) return line;
  if (/^(\{"level":"error"|error:)/.test(line)) return `<3>${line}`;
  return /^(\{"level":"warn"|warning:)/.test(line) ? `<4>${line}` : line;
}
