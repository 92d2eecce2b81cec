/** Writes the fields of a client's `gateway`, for `client add` and `client set`. */

import { windowsIn } from "../../auditor/output/permissions.js";
import { formatDuration } from "../../shared/duration.js";
import { readBytes } from "../../shared/files/read.js";
import { MAX_MESSAGE_FILE_BYTES, parseMessageFile } from "../../signer/config/load/message-file.js";
import type { GatewaySettings } from "../../signer/config/schema.js";
import type { Edit } from "../edit/edit.js";

export interface GatewayChanges {
  allow?: string[] | undefined;
  maxOffline?: number | "none" | undefined;
  links?: string[] | "any" | undefined;
  /** By group. */
  approved?: Record<string, string[] | "any"> | undefined;
  trial?: boolean | undefined;
  record?: boolean | undefined;
  /** The windows, by entry. */
  limits?: Record<string, string[]> | undefined;
}

/** A file that does not load would stop the bot's messages. */
function requireLoadable(edit: Edit, approved: Record<string, string[] | "any">): void {
  const paths = Object.values(approved).filter((each) => each !== "any");
  for (const path of paths.flat()) {
    const file = edit.at(path);
    parseMessageFile(readBytes(file, MAX_MESSAGE_FILE_BYTES), file);
  }
}

function mappingUnlessEmpty(entries: [string, unknown][]): object | undefined {
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

/** The fields to write, as signer.yaml spells them. One that is to be removed has the value undefined. */
export function gatewayFields(edit: Edit, wanted: GatewayChanges, before?: GatewaySettings): Record<string, unknown> {
  const { allow, maxOffline, links, approved, trial, record, limits } = wanted;
  const fields: Record<string, unknown> = {};
  if (allow) fields.allow = allow;
  if (maxOffline !== undefined) fields.maxOffline = maxOffline === "none" ? undefined : formatDuration(maxOffline);
  if (links) fields.links = links === "any" ? undefined : links;
  if (approved) {
    requireLoadable(edit, approved);
    const groups = Object.entries<unknown>({ ...before?.approved, ...approved });
    fields.approved = mappingUnlessEmpty(groups.filter(([, paths]) => paths !== "any"));
  }
  if (trial !== undefined) fields.trial = trial || undefined;
  if (record !== undefined) fields.record = record || undefined;
  if (limits) {
    fields.limits = mappingUnlessEmpty(
      Object.entries(limits).map(([entry, windows]) => [entry, windows.length > 1 ? windows : windows[0]]),
    );
  }
  return fields;
}

/** The fields as `client set` shows them, before and after a change. */
export function describeGateway(gateway: GatewaySettings): object {
  const { allow, limits, maxOffline, links, approved = {}, trial = false, record = false } = gateway;
  const windows = Object.entries(limits).map(([entry, limit]) => `${entry}=${[limit].flat().map(windowsIn).join()}`);
  const files = Object.entries(approved).map(([group, paths]) => `${group}=${paths?.join() || "none"}`);
  return {
    allow,
    maxOffline: maxOffline ? formatDuration(maxOffline) : "none",
    links: links ?? "any",
    approved: files.length > 0 ? files : "any",
    trial,
    record,
    limits: windows.length > 0 ? windows : "none",
  };
}
