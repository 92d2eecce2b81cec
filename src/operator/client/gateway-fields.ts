/** Writes the fields of a client's `gateway`, for `client add` and `client set`. */

import { windowsIn } from "../../auditor/output/permissions.js";
import { formatDuration } from "../../shared/duration.js";
import type { GatewaySettings } from "../../signer/config/schema.js";

export interface GatewayChanges {
  allow?: string[] | undefined;
  maxOffline?: number | "none" | undefined;
  links?: string[] | "any" | undefined;
  contacts?: string[] | "any" | undefined;
  /** By group. */
  approved?: Record<string, string[] | "any"> | undefined;
  trial?: boolean | undefined;
  trialOf?: string[] | undefined;
  record?: boolean | undefined;
  /** The windows, by entry. */
  limits?: Record<string, string[]> | undefined;
}

export function listApprovedFiles({ approved = {} }: GatewayChanges): string[] {
  const lists = Object.values(approved).filter((files) => files !== "any");
  return [...new Set(lists.flat())];
}

function mappingUnlessEmpty(entries: [string, unknown][]): object | undefined {
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

/** The fields to write, as signer.yaml spells them. One that is to be removed has the value undefined. */
export function gatewayFields(wanted: GatewayChanges, before?: GatewaySettings): Record<string, unknown> {
  const { allow, maxOffline, links, contacts, approved, trial, trialOf, record, limits } = wanted;
  const fields: Record<string, unknown> = {};
  if (allow) fields.allow = allow;
  if (maxOffline !== undefined) fields.maxOffline = maxOffline === "none" ? undefined : formatDuration(maxOffline);
  if (links) fields.links = links === "any" ? undefined : links;
  if (contacts) fields.contacts = contacts === "any" ? undefined : contacts;
  if (approved) {
    const groups = Object.entries<unknown>({ ...before?.approved, ...approved });
    fields.approved = mappingUnlessEmpty(groups.filter(([, paths]) => paths !== "any"));
  }
  if (trial !== undefined) fields.trial = trial || undefined;
  if (trialOf) fields.trial = trialOf.length > 0 ? trialOf : undefined;
  if (record !== undefined) fields.record = record || undefined;
  if (limits) {
    fields.limits = mappingUnlessEmpty(
      Object.entries(limits).map(([entry, windows]) => [entry, windows.length > 1 ? windows : windows[0]]),
    );
  }
  return fields;
}

/** Each window of the earlier limits, as `push=600/1m`, for which that entry has none of the same length any more. */
export function findDroppedLimits(before: GatewaySettings | undefined, after: GatewaySettings | undefined): string[] {
  return Object.entries(before?.limits ?? {}).flatMap(([entry, limit]) => {
    const keptLengths = [after?.limits[entry] ?? []].flat().map(({ seconds }) => seconds);
    const dropped = [limit].flat().filter(({ seconds }) => !keptLengths.includes(seconds));
    return dropped.map((window) => `${entry}=${windowsIn(window)}`);
  });
}

/** The fields as `client set` shows them, before and after a change. */
export function describeGateway(gateway: GatewaySettings): object {
  const { allow, limits, maxOffline, links, contacts, approved = {}, trial = false, record = false } = gateway;
  const windows = Object.entries(limits).map(([entry, limit]) => `${entry}=${[limit].flat().map(windowsIn).join()}`);
  const files = Object.entries(approved).map(([group, paths]) => `${group}=${paths?.join() || "none"}`);
  return {
    allow,
    maxOffline: maxOffline ? formatDuration(maxOffline) : "none",
    links: links ?? "any",
    contacts: contacts ?? "any",
    approved: files.length > 0 ? files : "any",
    trial,
    record,
    limits: windows.length > 0 ? windows : "none",
  };
}
