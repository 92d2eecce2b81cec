/** What an entry of a client's `contacts` may be. The signer loads this, so it knows nothing of real phone numbers. */

/** `text` is the entry in its one spelling. */
export type ParsedContact = { ok: true; text: string } | { ok: false; reason: string };

export function parseContactEntry(given: string): ParsedContact {
  const text = given.toLowerCase();
  if (/^@[a-z\d._-]{1,64}$/.test(text)) return { ok: true, text };
  const number = text.replace(/[-.() ]/g, "");
  if (/^tel:\+?\d{3,15}$/.test(number)) return { ok: true, text: number };
  return { ok: false, reason: "give a phone number such as tel:021234567, or a LINE ID such as @ourbank" };
}
