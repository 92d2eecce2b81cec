/** Writes a command's blocks into a signer.yaml that may be broken. It saves as much as it can. */
import { Failure, toFailure } from "../../shared/failure.js";
import { readField } from "../../signer/blocks/read-restrictions.js";
import { FIELDS } from "../../signer/config/schema.js";
import { entriesOf, valueAt } from "../../signer/config/yaml/values.js";
import { parsePart } from "../edit/parse-part.js";
import { rewriteUrgently } from "../edit/save.js";
import type { YamlEditor } from "../edit/yaml-editor.js";
import type { Blocker, Blocking } from "./blocker.js";
import { LISTS, listBlocks, type NamedBlock, readLists } from "./lists.js";

type Section = "clients" | "channels";

/** A client or a channel in signer.yaml. A channel is also found by its ID. */
export interface Entry {
  name: string;
  id?: string | undefined;
}

interface UrgentEdit {
  config: string;
  section: Section;
  toDisable: Entry[];
  toList: NamedBlock[];
}

/** The YAML that disables these entries. */
export function disabledFields(section: Section, entries: Entry[]): object {
  if (entries.length === 0) return {};
  return { [section]: Object.fromEntries(entries.map(({ name }) => [name, { disabled: true }])) };
}

/** Returns what it could not write. Throws that instead, if the file is better left as it is. */
async function applyEdit(yaml: YamlEditor, text: string, edit: UrgentEdit): Promise<Failure[]> {
  const { config, section, toDisable, toList } = edit;
  const onlyClient = section === "clients" ? toDisable[0]?.name : undefined;
  const { value, errors } = await parsePart(text, [section, ...LISTS], onlyClient);
  const sectionValue = valueAt(value, [section]);
  const entries = entriesOf(sectionValue).map(([name, entry]) => ({
    name,
    id: readField(entry, "id", FIELDS.channel.id),
  }));
  const textBefore = yaml.text();
  const failures: Failure[] = [];

  for (const { name, id } of toDisable) {
    const found = entries.filter((entry) => entry.name === name || (id !== undefined && entry.id === id));
    if (found.length === 0) {
      const cause = errors[0] ? `: line ${errors[0].line} is ${errors[0].cause}` : "";
      const hint = "`line-signer check` shows what to fix.";
      failures.push(new Failure(`no entry "${name}" can be read from ${config}${cause}`, hint));
    }
    try {
      for (const entry of found) yaml.set([section, entry.name, "disabled"], true);
    } catch (error) {
      failures.push(toFailure(error));
    }
  }
  try {
    listBlocks(yaml, readLists(value), toList);
  } catch (error) {
    failures.push(toFailure(error));
  }

  // A file with none of the section may be in the middle of a copy, which a save would cut short.
  const isWorthSaving = yaml.text() !== textBefore && sectionValue !== undefined;
  if (failures.length > 0 && !isWorthSaving) throw new AggregateError(failures);
  return failures;
}

/** Lists the blocks, and writes the `disabled: true` that older signers go by. */
export function saveBlocks(blocker: Blocker, section: Section, toDisable: Entry[]): Promise<Blocking> {
  return blocker.save(disabledFields(section, toDisable), (location) => {
    const edit = { config: location.config, section, toDisable, toList: blocker.blocksToList() };
    return rewriteUrgently(location, (yaml, text) => applyEdit(yaml, text, edit));
  });
}
