import type { Problem } from "../findings.js";

export const PARTS = [
  "config",
  "block",
  "seal",
  "server",
  "ca",
  "crl",
  "channel",
  "messages",
  "checkpoint",
  "audit",
  "calls",
  "redis",
  "restart",
] as const;

/** Something that is wrong with one part of a running signer. It holds no secret. */
export interface Fault {
  part: (typeof PARTS)[number];
  channel?: string | undefined;
  cause: string;
  fix: string;
}

function affectedPart([section, field]: Problem["path"]): Fault["part"] {
  if (section === "channels") return "channel";
  if (section === "clients") return "messages";
  if (section === "seal" || section === "redis") return section;
  if (section === "audit") return "checkpoint";
  if (field === "clientCa") return "ca";
  return field === "crl" ? "crl" : "server";
}

/** For a problem with a file that a valid signer.yaml names. */
export function toFault({ path, summary, hint }: Problem): Fault {
  const part = affectedPart(path);
  return { part, channel: part === "channel" ? String(path[1]) : undefined, cause: summary, fix: hint };
}
