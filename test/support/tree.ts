import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";

export const modeOf = (file: string) => statSync(file).mode & 0o777;

/** Every name under a folder with its content, to show that a command changed nothing. */
export function readContents(folder: string) {
  const contents: Record<string, string | null> = {};
  for (const name of readdirSync(folder, { recursive: true, encoding: "utf8" }).sort()) {
    const path = join(folder, name);
    try {
      contents[name] = statSync(path).isFile() ? readFileSync(path, "latin1") : null;
    } catch (error) {
      // A running signer renames its drafts at any moment.
      if ((error as NodeJS.ErrnoException).code !== "ENOENT") throw error;
    }
  }
  return contents;
}

/** One text as editors and shells save it. */
export const SAVED_AS: Record<string, (text: string) => Buffer> = {
  "with a byte-order mark": (text) => Buffer.from(`\uFEFF${text}`),
  "with CRLF": (text) => Buffer.from(text.replaceAll("\n", "\r\n")),
  "as UTF-16LE": (text) => Buffer.from(`\uFEFF${text.replaceAll("\n", "\r\n")}`, "utf16le"),
  "as UTF-16BE": (text) => Buffer.from(`\uFEFF${text}`, "utf16le").swap16(),
  "with stray spaces": (text) => Buffer.from(`\n${text.replaceAll("\n", "  \n")}\n\n`),
};
