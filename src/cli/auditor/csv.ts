import { printable } from "../terminal.js";

/** Where a spreadsheet would begin a formula: at the start, or after a semicolon where that is the separator. */
const FORMULA_START = /(^|;)(?=[\s"]*[=+\-@＝＋－＠])/g;

function cellOf(value: unknown): string {
  const text = printable(String(value ?? "")).replace(FORMULA_START, "$1'");
  return `"${text.replaceAll('"', '""')}"`;
}

/** With a byte-order mark, without which Excel would garble Thai and Japanese. */
export function toCsv(columns: string[], rows: object[]): string {
  const table = [columns, ...rows.map((row) => columns.map((column) => Reflect.get(row, column)))];
  return `\uFEFF${table.map((cells) => `${cells.map(cellOf).join(",")}\r\n`).join("")}`;
}
