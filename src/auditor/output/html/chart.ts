/** Use and refusals by day. Each count has a chart of its own, since one may be a million times another. */
import type { DayCounts } from "../../queries/counts.js";
import { figure, html, type Markup } from "./markup.js";

const DAY_MS = 86_400_000;
/** More bars would be thinner than a printer's dot. */
const MAX_DAYS = 732;
const [WIDTH, LEFT, TOP, HEIGHT] = [460, 52, 10, 84];

const SERIES: [field: Exclude<keyof DayCounts, "date">, title: string, kind: string][] = [
  ["assertions", "Assertions issued", "use"],
  ["refusals", "Requests that the signer refused", "refusals"],
  ["calls", "Recorded calls to LINE", "use"],
  ["refusedCalls", "Calls that a gateway refused", "refusals"],
];

/** `first` and `last` are dates. */
export function charts(all: DayCounts[], first: string, last: string): Markup {
  const end = Date.parse(last);
  const start = Math.max(Date.parse(first), end - (MAX_DAYS - 1) * DAY_MS);
  const days = all.filter(({ date }) => Date.parse(date) >= start && Date.parse(date) <= end);
  if (days.length === 0) return html`<p class="quiet">Nothing was issued or refused in this period.</p>\n`;
  const slot = (WIDTH - LEFT) / ((end - start) / DAY_MS + 1);
  const width = Math.min(slot * 0.8, 36);
  const hasCalls = days.some(({ calls, refusedCalls }) => calls + refusedCalls > 0);
  const base = TOP + HEIGHT;

  const figures = SERIES.slice(0, hasCalls ? 4 : 2).map(([field, title, kind]) => {
    const most = Math.max(1, ...days.map((day) => day[field]));
    const total = figure(days.reduce((sum, day) => sum + day[field], 0));
    const bars = days.map(({ date, [field]: count }) => {
      const height = Math.max(1.5, (count / most) * HEIGHT);
      const x = LEFT + ((Date.parse(date) - start) / DAY_MS + 0.5) * slot - width / 2;
      const [left, top, wide, high] = [x, base - height, width, height].map((each) => each.toFixed(2));
      return (
        count > 0 &&
        html`<rect x="${left}" y="${top}" width="${wide}" height="${high}"><title>${date}: ${figure(count)}</title></rect>`
      );
    });
    const level = (y: number, count: number) =>
      html`<line x1="${LEFT}" x2="${WIDTH}" y1="${y}" y2="${y}"/><text x="${LEFT - 6}" y="${y + 4}" text-anchor="end">${count > 99_999 ? count.toLocaleString("en-US", { notation: "compact" }) : figure(count)}</text>`;
    const dates =
      start === end
        ? html`<text x="${(LEFT + WIDTH) / 2}" y="${base + 16}" text-anchor="middle">${last}</text>`
        : html`<text x="${LEFT}" y="${base + 16}">${new Date(start).toISOString().slice(0, 10)}</text><text x="${WIDTH}" y="${base + 16}" text-anchor="end">${last}</text>`;
    return html`<figure class="${kind}"><figcaption>${title}: ${total}</figcaption>
<svg viewBox="0 0 ${WIDTH} ${base + 22}" role="img" aria-label="${title} by day">${level(TOP, most)}${level(base, 0)}${bars}${dates}</svg></figure>\n`;
  });
  return html`<div class="charts">${figures}</div>\n`;
}
