import { type Logger, pino } from "pino";
import { neverWaitForTerminal } from "../node-internals.js";
import { withPriority } from "./systemd.js";

/** Unread output held for each of standard output and standard error. */
const MAX_UNREAD_BYTES = 8 * 1024 * 1024;

/** Writes without ever waiting for the stream's reader. When that has stalled or died, lines are dropped and counted. */
export function lossyOutput(stream: NodeJS.WriteStream, onDropped: (lines: number) => void): (text: string) => void {
  neverWaitForTerminal(stream);
  return (text) => {
    const drop = (): void => onDropped(text.split("\n").length - 1);
    if (!stream.writable || stream.writableLength > MAX_UNREAD_BYTES) drop();
    else stream.write(text, (error) => error && drop());
  };
}

/** The operational log. Unlike the audit log, it proves nothing and may lose lines. */
export function createLog(write: (text: string) => void): Logger {
  return pino(
    { base: null, timestamp: pino.stdTimeFunctions.isoTime, formatters: { level: (level) => ({ level }) } },
    { write: (line) => write(withPriority(line)) },
  );
}
