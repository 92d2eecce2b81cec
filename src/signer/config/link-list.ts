/** The code for a client's `links`. A signer whose clients have none does not load it. */
type LinkList = typeof import("../../messages/link-list.js");

let loaded: LinkList | undefined;

/** `parseSettings` calls this for a text with `links`. So whoever holds settings with links can call `linkList`. */
export async function loadLinkList(): Promise<void> {
  loaded ??= await import("../../messages/link-list.js");
}

export function linkList(): LinkList {
  if (!loaded) throw new Error("loadLinkList() must come first");
  return loaded;
}
