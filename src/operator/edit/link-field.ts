/** An entry of `links`, for a command that checks an option before it has read any settings. */
import { loadLinkList } from "../../signer/config/link-list.js";

await loadLinkList();

export { link } from "../../signer/config/fields.js";
