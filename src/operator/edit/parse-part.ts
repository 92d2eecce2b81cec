import { outline, type Piece } from "../../signer/config/yaml/outline.js";
import { parseYaml } from "../../signer/config/yaml/parse.js";
import type { ParsedYaml } from "../../signer/config/yaml/read.js";

function isWanted({ path: [field, entry], body, isHeading }: Piece, fields: string[], client?: string): boolean {
  const mayHaveAnchor = body.includes("&");
  if (field === undefined || isHeading || mayHaveAnchor) return true;
  if (field !== "clients" || entry === undefined) return fields.includes(field);
  return client !== undefined && body.includes(client);
}

/**
 * Some top-level fields of a text, whatever mistakes the rest has. Of `clients` it parses only the entries that mention
 * `client`, so that a block does not wait for seconds while a large file is parsed. The others become empty lines.
 */
export function parsePart(text: string, fields: string[], client?: string): Promise<ParsedYaml> {
  const parts = outline(text).map((piece) => {
    const body = isWanted(piece, fields, client) ? piece.body : piece.body.replace(/[^\n]+/g, "");
    return piece.lead + body;
  });
  return parseYaml(parts.join(""));
}
