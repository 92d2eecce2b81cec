/** The code for a client's `links`. A signer whose clients have none does not load it. */
type LinkList = typeof import("../../messages/link-list.js");

let loaded: LinkList | undefined;

/** `parseSettings` calls this for a text with `links`, before it reads them. */
export async function loadLinkList(): Promise<void> {
  loaded ??= await import("../../messages/link-list.js");
}

export function parseLinkEntry(text: string): ReturnType<LinkList["parseLinkEntry"]> {
  return loaded?.parseLinkEntry(text) ?? { ok: false, reason: "the code that reads links did not load" };
}

export function commonLinks(one: string[], other: string[]): string[] {
  return loaded?.commonLinks(one, other) ?? [];
}
