/** Which of a client's message rules are on trial, and which are enforced. */

/** Each rule that can be tried alone. In `trial`, `approved` stands for the last four. */
export const MESSAGE_RULES: string[] = [
  "links",
  "contacts",
  "approved.reply",
  "approved.push",
  "approved.multicast",
  "approved.broadcast",
];

export const TRIAL_NAMES: string[] = [...MESSAGE_RULES, "approved"];

export interface MessageRules {
  links?: string[] | undefined;
  contacts?: string[] | undefined;
  approved?: Record<string, string[] | undefined> | undefined;
  trial?: boolean | string[] | undefined;
}

export function isOnTrial({ trial = false }: MessageRules, rule: string): boolean {
  return Array.isArray(trial) ? trial.some((name) => rule === name || rule.startsWith(`${name}.`)) : trial;
}

/** The rules that are set, whether on trial or not, each with its entries. */
export function listRules({ links, contacts, approved = {} }: MessageRules): Map<string, string[]> {
  const rules = new Map<string, string[]>();
  if (links) rules.set("links", links);
  if (contacts) rules.set("contacts", contacts);
  for (const [group, files = []] of Object.entries(approved)) rules.set(`approved.${group}`, files);
  return rules;
}

export function listEnforced(settings: MessageRules): Map<string, string[]> {
  return new Map([...listRules(settings)].filter(([rule]) => !isOnTrial(settings, rule)));
}
