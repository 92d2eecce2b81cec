import { readFileSync } from "node:fs";
import { type Approval, findApproval, type Miss, writeNames } from "../../src/messages/approval.js";
import { parseApproved } from "../../src/messages/approved.js";
import { describePlace } from "../../src/messages/shown.js";
import type { Loose } from "../support/site.js";

export const text = (words: Loose, more = {}) => ({ type: "text", text: words, ...more });
export const box = (layout: string, ...contents: Loose[]) => ({ type: "box", layout, contents });
export const bubble = (...contents: Loose[]) => ({ type: "bubble", body: box("vertical", ...contents) });
export const flex = (contents: Loose, altText: Loose = "Hello") => ({ type: "flex", altText, contents });
export const button = (uri: Loose) => ({ type: "button", action: { type: "uri", label: "Open", uri } });
export const span = (words: Loose) => ({ type: "span", text: words });
export const spans = (...contents: Loose[]) => flex(bubble({ type: "text", contents }));
export const repeat = (min: number, max: number, ...items: Loose[]) => ({ $repeat: [min, max], $of: items });
export const oneOf = (...options: Loose[]) => ({ $oneOf: options });

export type Judge = (message: Loose) => (Approval | Miss) & { at: string; pauses: number };

/** Each message is a file of its own: 0.json, 1.json and so on. */
export function approve(...messages: Loose[]): Judge {
  const candidates = messages.map((message, index) => ({ file: `${index}.json`, approved: parseApproved(message) }));
  return (message) => {
    const work = findApproval(candidates, message, { key: "message", within: undefined });
    for (let pauses = 0; ; pauses++) {
      const { done, value } = work.next();
      if (done) return { ...value, pauses, at: value.ok ? "" : describePlace(value.place) };
    }
  };
}

/** What LINE would get. Undefined if the message is refused. */
export function send(judge: Judge, message: Loose): Loose {
  const copy = structuredClone(message);
  const verdict = judge(copy);
  if (!verdict.ok) return undefined;
  writeNames(verdict);
  return copy;
}

const row = (name: string, sum: string, color: Loose) =>
  box("horizontal", text(name), text(sum, { align: "end", color }));

/** The manual's example, a bank's alert: 1 to 10 rows, 2 languages and 3 optional parts. And a carousel of those. */
export const APPROVED_ALERTS: Loose[] = JSON.parse(
  readFileSync(new URL("../../docs/examples/alert.json", import.meta.url), "utf8"),
);

export interface Alert {
  isThai: boolean;
  rows: { name: string; sum: number }[];
  balance?: number | undefined;
  date?: string | undefined;
  id?: string | undefined;
}

export const formatSum = (sum: number): string => (sum / 100).toLocaleString("en-US", { minimumFractionDigits: 2 });

export function makeAlertBubble({ isThai, rows, balance, date, id }: Alert): Loose {
  const contents: Loose[] = [text(isThai ? "รายการล่าสุด" : "Your payments", { weight: "bold" })];
  for (const { name, sum } of rows)
    contents.push(row(name, (sum > 0 ? "+" : "") + formatSum(sum), sum > 0 ? "#008800" : "#CC0000"));
  if (balance)
    contents.push(
      { type: "separator" },
      text(`${isThai ? "คงเหลือ" : "Balance"} ${formatSum(balance)}`, { size: "sm" }),
    );
  if (date) contents.push(text(date, { size: "xs" }));
  return {
    ...bubble(...contents),
    ...(id && { footer: box("vertical", button(`https://bank.example.com/tx/${id}`)) }),
  };
}

export const makeAlert = (alert: Alert): Loose =>
  flex(makeAlertBubble(alert), alert.isThai ? "มีรายการใหม่" : "New payments");

export const makeCarousel = (alerts: Alert[]): Loose =>
  flex({ type: "carousel", contents: alerts.map(makeAlertBubble) }, "New payments");
