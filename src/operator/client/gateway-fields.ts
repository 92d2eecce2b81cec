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

/** The fields to write, as signer.yaml spells them. One that is to go has the value undefined. */
export function gatewayFields(edit: Edit, wanted: GatewayChanges, before?: GatewaySettings): Record<string, unknown> {
  const { allow, maxOffline, links, approved, trial, record, limits } = wanted;
  const fields: Record<string, unknown> = {};
  if (allow) fields.allow = allow;
  if (maxOffline !== undefined) fields.maxOffline = maxOffline === "none" ? undefined : formatDuration(maxOffline);
  if (links) fields.links = links === "any" ? undefined : links;
  if (approved) {
    const groups = Object.entries<unknown>({ ...before?.approved, ...approved }).filter(([, paths]) => paths !== "any");
    fields.approved = groups.length > 0 ? Object.fromEntries(groups) : undefined;
    // A file that does not load would stop the bot's messages.
    for (const file of Object.values(approved).flatMap((paths) => (paths === "any" ? [] : paths.map(edit.at, edit))))
      parseMessageFile(readBytes(file, MAX_MESSAGE_FILE_BYTES), file);
  }
  if (trial !== undefined) fields.trial = trial || undefined;
  if (record !== undefined) fields.record = record || undefined;
  if (limits) {
    const entries = Object.entries(limits).map(([entry, windows]) => [
      entry,
      windows.length > 1 ? windows : windows[0],
    ]);
    fields.limits = entries.length > 0 ? Object.fromEntries(entries) : undefined;
  }
  return fields;
}

export function shownGateway(gateway: GatewaySettings): object {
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
