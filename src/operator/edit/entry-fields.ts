/** An entry of `links` or `contacts`, for a command that checks an option before it has read any settings. */
import { loadEntryLists } from "../../signer/config/entry-lists.js";

await loadEntryLists();

export { contact, link } from "../../signer/config/fields.js";
