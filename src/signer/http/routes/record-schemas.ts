/** The shapes of a gateway's records. A field that is not known here is dropped, since a newer gateway may send more. */
import { z } from "zod";
import { RECORD_LIMITS, type RecordsRequest, SHAPES } from "../../../shared/call-records.js";

const shaped = (shape: keyof typeof SHAPES) => z.string().regex(SHAPES[shape]);
const reply = shaped("digest").optional().describe("A digest of the reply token, which joins a reply to its webhook.");
const content = shaped("digest")
  .optional()
  .describe("A digest of a message's ID, which joins a download to its webhook.");

const call = z.object({
  kind: z.literal("call"),
  id: z.uuid().describe("The same in each try, so that the call counts once."),
  route: shaped("name").describe("Such as `POST /v2/bot/message/push`."),
  names: z.array(shaped("name")).max(RECORD_LIMITS.names).describe("The entries of `allow` and `limits` that name it."),
  aside: z.boolean().optional().describe("It sends no message, so it does not count against its group's limit."),
  to: z.array(shaped("id")).max(RECORD_LIMITS.ids),
  types: z.array(shaped("word")).max(RECORD_LIMITS.messages).optional(),
  hosts: z.array(shaped("host")).max(RECORD_LIMITS.hosts).optional(),
  approved: z.array(z.string().max(1024)).max(RECORD_LIMITS.messages).optional(),
  reply,
  content,
});

const event = z.object({
  type: shaped("word"),
  user: shaped("id").optional(),
  chat: shaped("id").optional(),
  reply,
  content,
});

const webhook = z.object({ kind: z.literal("webhook"), events: z.array(event).max(RECORD_LIMITS.events) });

const refusal = z.object({
  kind: z.literal("refusal"),
  verdict: shaped("word"),
  route: shaped("name").optional(),
  host: shaped("host").optional(),
  to: z.array(shaped("id")).max(RECORD_LIMITS.ids).optional(),
  reply,
  count: z.int().min(1).max(1e9).optional().describe("So many refusals, which have no record of their own."),
});

const beginning = z.object({ kind: z.literal("beginning") }).describe("The gateway has learnt of `record`.");

export const recordsRequest: z.ZodType<RecordsRequest> = z
  .object({
    channel: z.string().min(1).max(128).describe("A channel's name or ID."),
    records: z.array(z.discriminatedUnion("kind", [call, webhook, refusal, beginning])).max(RECORD_LIMITS.records),
    unsent: z
      .array(z.uuid())
      .max(RECORD_LIMITS.unsent)
      .optional()
      .describe("The `id` of each earlier call that sent nothing. Its count is given back, and its record stays."),
  })
  .refine(({ records, unsent = [] }) => records.length + unsent.length > 0, "Give at least one record.");
