/** What a client's gateway would do with a call once its rules are enforced. It reads no key and no certificate. */
import { dirname } from "node:path";
import type { JsonObject } from "../../messages/json.js";
import { MessageRules } from "../../messages/rules.js";
import { Failure } from "../../shared/failure.js";
import { routeByTemplate, routesOpenedBy, type SendingGroup } from "../../shared/routes.js";
import { activeBlockIds, applyBlocks } from "../../signer/blocks/narrowing.js";
import { DEFAULT_GATEWAY } from "../../signer/config/schema.js";
import { readConfigText } from "../../signer/config/settings.js";
import { loadDraft } from "../check/draft.js";
import { existing } from "../edit/names.js";

export type Verdict =
  { ok: true; files: string[]; changesName: boolean } | { ok: false; verdict: string; place: string; advice: string };

export interface Judge {
  judge(body: JsonObject): Verdict;
  /** Where a verdict means less than it seems to. */
  warnings: string[];
}

/** Throws if the gateway would send none of this group's calls, or if any approved file does not load. */
export async function loadJudge(config: string, name: string, group: SendingGroup): Promise<Judge> {
  const { settings, messages, findings } = await loadDraft(readConfigText(config), config, dirname(config));
  findings.throwProblems();
  const client = existing("client", applyBlocks(settings, activeBlockIds(settings)).clients, name);
  if (client.disabled || !client.assertions) {
    const state = client.disabled ? "is disabled" : "may only verify webhooks";
    throw new Failure(`${name} ${state}, so its gateway sends nothing`, `See \`line-signer client show ${name}\`.`);
  }
  const gateway = client.gateway ?? DEFAULT_GATEWAY;
  const target = `/v2/bot/message/${group}`;
  const route = routeByTemplate(`POST ${target}`);
  if (!gateway.allow.flatMap(routesOpenedBy).some((opened) => opened === route)) {
    throw new Failure(
      `${name} may not ${group}, so each sample is refused as not_allowed`,
      `Add "${group}" to its gateway.allow, or give another group with --as.`,
    );
  }

  const warnings: string[] = [];
  if (gateway.trial) warnings.push(`${name} has a trial. These are the verdicts for when it has ended`);
  if (!gateway.approved?.[group]) warnings.push(`${name} has no gateway.approved.${group}, so any wording passes`);
  const rules = new MessageRules({ ...gateway, trial: false }, messages.byClient.get(name)?.messages ?? {});

  function judge(body: JsonObject): Verdict {
    const sent = structuredClone(body);
    const files: string[] = [];
    for (const breach of rules.breaches({ target, route }, sent, files)) {
      if (breach) return { ok: false, verdict: breach.verdict, place: breach.place, advice: breach.advice };
    }
    return { ok: true, files: [...new Set(files)], changesName: JSON.stringify(sent) !== JSON.stringify(body) };
  }
  return { judge, warnings };
}
