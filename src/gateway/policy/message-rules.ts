export { type Breach, MessageRules } from "../../messages/rules.js";
export { findAllLinks, isTooLong, listShownFields } from "../../messages/shown.js";
