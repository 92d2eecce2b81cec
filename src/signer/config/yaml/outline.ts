/**
 * Cuts signer.yaml, by its indentation, into pieces that are each valid YAML by themselves: one for each top-level
 * field, each channel and each client. In a file that does not parse, a mistake then spoils only one piece. A command
 * rewrites only the piece that it edits. A file in another style, such as JSON, stays one piece.
 */

export interface Piece {
  /** The blank lines and comments above the body. */
  lead: string;
  body: string;
  /** The number of the body's first line. */
  line: number;
  indent: number;
  /** `[field]` or `[section, name]`. It is empty for a file that stays one piece. */
  path: string[];
  /** True for a `clients:` or `channels:` line whose entries follow as pieces of their own. */
  isHeading?: boolean;
}

const KEY = /^ *(?:(\w[\w.-]*)|"([\w.-]+)"|'([\w.-]+)') *:(?:[ \t\n]|$)/;
const HEADING = /^ *["']?(channels|clients)["']? *:([ \t]+#.*|[ \t\n]*)$/s;

const countIndent = (line: string): number => line.search(/[^ ]|$/);
// To YAML, a no-break or full-width space is content. So is a tab, at the end of a block of text.
const isEmpty = (line: string): boolean => /^[ \r\n]*$/.test(line);
const isComment = (line: string): boolean => /^[ \t]*#/.test(line);
const isContent = (line: string): boolean => /[^ \t\r\n]/.test(line) && !isComment(line);
const splitLines = (text: string): string[] => text.match(/[^\n]*\n|[^\n]+/g) ?? [];

function readKey(line: string): string | undefined {
  const [, plain, doubleQuoted, singleQuoted] = KEY.exec(line) ?? [];
  return plain ?? doubleQuoted ?? singleQuoted;
}

/** The index of each line that begins an entry, or undefined unless the lines are a plain block mapping. */
function findEntries(lines: string[], first: number): number[] | undefined {
  const indent = countIndent(lines[first] ?? "");
  const starts: number[] = [];
  for (let index = first; index < lines.length; index++) {
    const line = lines[index] ?? "";
    if (countIndent(line) !== indent) continue;
    if (readKey(line) !== undefined) starts.push(index);
    // A merge key or an explicit key adds entries that have no line of their own.
    else if (/^ *(<<|[?&*!"']|\.\.\.)/.test(line)) return undefined;
  }
  return starts[0] === first ? starts : undefined;
}

/** The index of the first of the blank lines and comments above an entry. */
function findLead(lines: string[], start: number): number {
  const indent = countIndent(lines[start] ?? "");
  const isLead = (line: string): boolean => isEmpty(line) || (isComment(line) && countIndent(line) <= indent);
  let lead = start;
  while (isLead(lines[lead - 1] ?? "")) lead--;
  return lead;
}

function cut(lines: string[], starts: number[], firstLine: number, parent: string[]): Piece[] {
  const leadStarts = starts.map((start, index) => (index === 0 ? 0 : findLead(lines, start)));
  return starts.map((start, index) => ({
    lead: lines.slice(leadStarts[index], start).join(""),
    body: lines.slice(start, leadStarts[index + 1]).join(""),
    line: firstLine + start,
    indent: countIndent(lines[start] ?? ""),
    path: [...parent, readKey(lines[start] ?? "") ?? ""],
  }));
}

function splitSection(section: Piece): Piece[] {
  const [heading = "", ...lines] = splitLines(section.body);
  const first = lines.findIndex(isContent);
  const hasEntries = HEADING.test(heading) && countIndent(lines[first] ?? "") > section.indent;
  const starts = hasEntries ? findEntries(lines, first) : undefined;
  if (!starts) return [section];
  return [{ ...section, body: heading, isHeading: true }, ...cut(lines, starts, section.line + 1, section.path)];
}

/** The pieces' leads and bodies, joined, give the text again. */
export function outline(text: string): Piece[] {
  const lines = splitLines(text);
  let first = lines.findIndex(isContent);
  if (/^---[ \t\r\n]*$/.test(lines[first] ?? "")) {
    first = lines.findIndex((line, index) => index > first && isContent(line));
  }
  const hasEndMarker = /^\.\.\./m.test(text);
  const starts = first >= 0 && !hasEndMarker ? findEntries(lines, first) : undefined;
  if (!starts) return [{ lead: "", body: text, line: 1, indent: 0, path: [] }];
  return cut(lines, starts, 1, []).flatMap(splitSection);
}
