/** The code for a client's `links` and `contacts`. A signer whose clients have neither does not load it. */
import type { ParsedContact } from "../../messages/contact-list.js";
import type { LinkEntry, ParsedEntry } from "../../messages/link-list.js";

const NOT_LOADED = { ok: false, reason: "the code that reads it did not load" } as const;

let links: typeof import("../../messages/link-list.js") | undefined;
let contacts: typeof import("../../messages/contact-list.js") | undefined;

/** `parseSettings` calls this for a text with either field, before it reads them. */
export async function loadEntryLists(): Promise<void> {
  links ??= await import("../../messages/link-list.js");
  contacts ??= await import("../../messages/contact-list.js");
}

export const parseLinkEntry = (text: string): ParsedEntry => links?.parseLinkEntry(text) ?? NOT_LOADED;

export const parseContactEntry = (text: string): ParsedContact => contacts?.parseContactEntry(text) ?? NOT_LOADED;

export const commonLinks = (one: string[], other: string[]): string[] => links?.commonLinks(one, other) ?? [];

const parseLinkEntries = (texts: string[]): LinkEntry[] => links?.parseLinkEntries(texts) ?? [];

export const hasNewEntry = (texts: string[]): boolean =>
  parseLinkEntries(texts).some((each) => links?.isNewEntry(each));

export const isTooWide = (text: string): boolean => parseLinkEntries([text]).some((each) => links?.isTooWide(each));
