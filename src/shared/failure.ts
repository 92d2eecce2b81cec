/** An expected failure: its cause, and what to do about it. Neither may hold the content of a secret. */
export class Failure extends Error {
  readonly hint: string;

  constructor(cause: string, hint: string) {
    super(cause);
    this.hint = hint;
  }
}

const SYSTEM_CAUSES: Record<string, [cause: string, hint: string]> = {
  ENOENT: ["does not exist", "Correct the path, or put the file there."],
  ENOTDIR: ["has a file where a folder should be", "Correct the path."],
  EISDIR: ["is a folder", "Name a file instead."],
  EEXIST: ["already exists", "Nothing is overwritten: choose another place, or move it away."],
  EACCES: ["is not open to this user", "Run as the user who owns it, or fix its permissions."],
  EPERM: ["may not be changed by this user", "Run as the user who owns it, or fix its permissions."],
  EROFS: ["is on a read-only file system", "Use a place that this user can write."],
  EBUSY: ["is a mount point, so it cannot be replaced", "Mount the folder that holds it, and not the file itself."],
  ENOSPC: ["is on a full disk", "Free some space, then try again."],
};

/** What `work` gives, or undefined if it throws. */
export function orUndefined<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

/** The `code` of a Node error, such as `ENOENT`. */
export function errorCode(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null)?.code;
  return typeof code === "string" ? code : undefined;
}

/** Such as `at parse (file:12:3)`. The message is cut out first, since a line of it could pass for a frame. */
function topStackFrame({ stack = "", message }: Error): string {
  return /^ +(at .*)$/m.exec(stack.replace(message, ""))?.[1] ?? "";
}

/** Puts any error into words. A library's own message is withheld, since it may quote its input. */
export function toFailure(error: unknown, path?: string): Failure {
  if (error instanceof Failure) return error;
  const code = errorCode(error);
  const subject = path ?? (error as NodeJS.ErrnoException | null)?.path;
  if (code && subject !== undefined) {
    const [cause, hint] = SYSTEM_CAUSES[code] ?? [`cannot be used (${code})`, "Check the path and its disk."];
    return new Failure(`${subject} ${cause}`, hint);
  }
  const place = error instanceof Error ? topStackFrame(error) : "";
  const kind = code ?? (error instanceof Error ? error.name : "error");
  return new Failure(`unexpected ${kind} ${place}`.trim(), "This is a fault in line-signer. Please report it.");
}

/** The failures in an error that may stand for several. */
export function toFailures(error: unknown): Failure[] {
  return (error instanceof AggregateError ? error.errors : [error]).map((each) => toFailure(each));
}
