/**
 * A log that begins at record 1 looks like a signer's first. So a file beside the audit folder, such as `audit.began`,
 * says when that really began. It outlives a folder that was wiped while the signer was stopped.
 */
import { writeFileSync } from "node:fs";
import { hostname } from "node:os";
import { orUndefined } from "../../shared/failure.js";
import { readBytes } from "../../shared/files/read.js";

/** When the first log in this folder began, if this is not its first start. A copy for another replica does not count. */
export function noteBeginning(folder: string, now: number): string | undefined {
  const file = `${folder}.began`;
  const place = { host: hostname(), folder };
  const earlier = orUndefined(() => JSON.parse(readBytes(file).toString()));
  const isOurs = earlier?.host === place.host && earlier?.folder === folder && Date.parse(earlier.time) > 0;
  if (isOurs) return new Date(earlier.time).toISOString();
  orUndefined(() => writeFileSync(file, `${JSON.stringify({ ...place, time: new Date(now) })}\n`));
  return undefined;
}
