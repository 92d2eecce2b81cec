/** HTML in which every value is text, unless this module made it. */
import { printable } from "../../../shared/command/terminal.js";

class Markup {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

export type { Markup };
export type Content = Markup | string | number | false | undefined | Content[];

function render(content: Content): string {
  if (content instanceof Markup) return content.text;
  if (Array.isArray(content)) return content.map(render).join("");
  if (content === false || content === undefined) return "";
  return printable(String(content)).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

export function html(parts: TemplateStringsArray, ...values: Content[]): Markup {
  return new Markup(parts.map((part, index) => part + render(values[index])).join(""));
}

export const figure = (count: number): string => count.toLocaleString("en-US");

export const counted = (count: number, noun: string): string => `${figure(count)} ${noun}${count === 1 ? "" : "s"}`;

/** A number in a cell is set to the right. */
export function table(heading: string[], rows: Content[][], ifEmpty: string): Markup {
  if (rows.length === 0) return html`<p class="quiet">${ifEmpty}</p>\n`;
  const isNumber = (column: number): boolean => typeof rows[0]?.[column] === "number";
  const cell = (value: Content) =>
    typeof value === "number" ? html`<td class="number">${figure(value)}</td>` : html`<td>${value}</td>`;
  const head = heading.map(
    (name, column) => html`<th scope="col" class="${isNumber(column) && "number"}">${name}</th>`,
  );
  return html`<table><thead><tr>${head}</tr></thead><tbody>\n${rows.map((row) => html`<tr>${row.map(cell)}</tr>\n`)}</tbody></table>\n`;
}
