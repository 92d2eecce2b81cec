const KINDS: Record<string, "user" | "group" | "room"> = { U: "user", C: "group", R: "room" };
/** A notification by phone number is addressed to that number's hex SHA-256. */
const PHONE_HASH_LENGTH = 64;

/** What one of LINE's IDs stands for. */
export function idKind(id: string): "user" | "group" | "room" | "phone" {
  if (id.length === PHONE_HASH_LENGTH) return "phone";
  // A module channel puts the bot's own ID first.
  const own = id.startsWith("L") ? id.slice(id.indexOf("-") + 1) : id;
  return KINDS[own.replace(/^L/, "").charAt(0)] ?? "user";
}
