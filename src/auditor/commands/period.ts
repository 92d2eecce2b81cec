/** The period that an audit command is asked about, and the zone in which it reads and shows times. */
import { type Command, InvalidArgumentError } from "commander";
import { invalidValue, printToStderr } from "../../shared/command/terminal.js";
import { orUndefined } from "../../shared/failure.js";
import { Zone } from "../output/zone.js";
import { parseTime, TIME_RULE, timeAmbiguity } from "./times.js";

/** From --time-zone. One process runs one command. */
let zone: Zone | undefined;

export const zoneName = (): string | undefined => zone?.name;

/** A time for a person or a spreadsheet. JSON always has UTC. */
export function when(time: string | number | null | undefined): string {
  if (typeof time === "number") return zone ? zone.show(time) : new Date(time).toISOString();
  const at = zone ? Date.parse(time ?? "") : Number.NaN;
  return Number.isNaN(at) ? (time ?? "an unknown time") : when(at);
}

/** To the second, and in the same form with and without a zone. */
export const plainTime = (time: string): string => when(time).replace(/T(.{8}).*Z$/, " $1");

export const toDate = (time: string): string => when(time).slice(0, 10);

export function withZoneOption(command: Command): Command {
  return command.option("--time-zone <name>", "read and show times in this zone, such as Asia/Bangkok", (name) => {
    // Node would take a short name such as IST or CST for one of the zones that it can mean.
    zone = /\/|^(utc|gmt)$/i.test(name) ? orUndefined(() => new Zone(name.trim())) : undefined;
    if (/GMT[+-]0*[1-9]/i.test(name)) {
      throw new InvalidArgumentError("Its sign is reversed: Etc/GMT+7 is UTC-7. Name a place, such as Asia/Bangkok.");
    }
    if (!zone) throw new InvalidArgumentError("Give a zone's full name, such as Asia/Bangkok, Asia/Tokyo or UTC.");
    return zone.name;
  });
}

export function withTimeOptions(command: Command): Command {
  /** Only once all options are read, since the zone may come last. */
  function resolve(name: "since" | "until"): number | undefined {
    const text: string | undefined = command.opts()[name];
    if (text === undefined) return undefined;
    const at = parseTime(text, Date.now(), name === "since" ? "start" : "end", zone);
    if (at === undefined) {
      const { message } = invalidValue(TIME_RULE, timeAmbiguity(text, zone));
      command.error(`error: option '--${name} <time>' argument '${text}' is invalid. ${message}`);
    }
    command.setOptionValue(name, at);
    return at;
  }
  return command
    .option("--since <time>", "2h, yesterday, 2027-01-31, 2027-Q1 or 2027-01-31T09:00+07:00")
    .option("--until <time>", "the same forms; a date or a quarter is included whole")
    .hook("preAction", () => {
      const [since = 0, until = Infinity] = [resolve("since"), resolve("until")];
      if (since > Date.now()) printToStderr("warning: --since is in the future");
      if (since > until) command.error("error: --since is later than --until");
    });
}
