import { printable } from "../../shared/command/terminal.js";

/** Without it, Excel would garble Thai and Japanese. */
export const BYTE_ORDER_MARK = "\uFEFF";
export const CSV_LINE_END = "\r\n";

/** Where a spreadsheet would begin a formula: at the start, or after a semicolon where that is the separator. */
const FORMULA_START = /(^|;)(?=[\s"]*[=+\-@＝＋－＠])/g;
const PLAIN = /^(\w[\w .:/-]*)?$/;

function csvCell(value: unknown): string {
  const text = String(value ?? "");
  return `"${PLAIN.test(text) ? text : printable(text).replace(FORMULA_START, "$1'").replaceAll('"', '""')}"`;
}

export const csvLine = (cells: unknown[]): string => cells.map(csvCell).join(",");

export function toCsv(columns: string[], rows: object[]): string {
  const table = [columns, ...rows.map((row) => columns.map((column) => Reflect.get(row, column)))];
  return BYTE_ORDER_MARK + table.map((cells) => csvLine(cells) + CSV_LINE_END).join("");
}
