/** What docs/openapi.json says of each route's reply. openapi.test.ts holds the real replies to it. */
import { z } from "zod";
import * as wire from "../../../src/shared/protocol.js";

const assertionReply = z.object({
  client_assertion: z.string().describe("The JWT to present to LINE."),
  client_assertion_type: z.literal(wire.ASSERTION_TYPE),
  channel_id: z.string(),
  kid: z.string(),
  expires_at: z.int().describe("When the assertion expires, in Unix seconds."),
  expires_in: z.int(),
  token_exp: z.int(),
});

const rateLimit = z.object({ max: z.int(), window_seconds: z.int() });

const identityReply = z.object({
  client: z.string(),
  channels: z.array(
    z.object({
      name: z.string(),
      channel_id: z.string(),
      webhooks: z.boolean(),
      disabled: z.boolean().optional().describe("True while the channel gets no assertions, and otherwise absent."),
    }),
  ),
  assertions: z.boolean().describe("False for a client that may only verify webhooks."),
  max_token_exp: z.int(),
  rate_limit: rateLimit,
  webhook_rate_limit: rateLimit,
  gateway: z
    .object({
      allow: z.array(z.string()),
      limits: z.record(z.string(), rateLimit),
      all_limits: z
        .record(z.string(), z.array(rateLimit))
        .optional()
        .describe("In place of `limits`, if one has several windows or counts recipients."),
      record: z.boolean().optional().describe("Each call and webhook must be recorded first."),
      max_offline: z
        .int()
        .optional()
        .describe("Seconds without an answer from a signer, after which it sends nothing."),
      links: z
        .array(z.string())
        .optional()
        .describe("The links that messages may have. Absent if they are not checked."),
      contacts: z
        .array(z.string())
        .optional()
        .describe("The phone numbers and LINE IDs that text may show. Absent if they are not checked."),
      approved: z.record(z.string(), z.array(z.string())).optional().describe("The files that each group is held to."),
      trial: z
        .boolean()
        .optional()
        .describe("What `links`, `contacts` and `approved` would refuse is sent, and reported."),
      trial_of: z
        .array(z.string())
        .optional()
        .describe("In place of `trial`, for some rules: `links`, `contacts`, `approved` or `approved.GROUP`."),
      messages: z
        .record(z.string(), z.array(z.unknown()))
        .optional()
        .describe("The messages in each file that loaded. Only a gateway that lacks them gets them."),
      messages_sha256: z.string().optional().describe("Changes whenever `messages` does."),
      error: z
        .string()
        .optional()
        .describe("Why `allow` is empty, for a gateway that is too old for the client's rules."),
    })
    .optional()
    .describe("The calls that a gateway lets this client's bot make."),
  certificate_expires_at: z.int().describe("Unix seconds."),
  time: z.int().describe("The signer's clock, in Unix seconds."),
});

export const problemReply = z.object({
  type: z.string(),
  title: z.string(),
  status: z.int(),
  code: z.enum(Object.keys(wire.ERROR_STATUS) as wire.ErrorCode[]),
  detail: z.string().describe("What went wrong, and what to do."),
  request_id: z.string(),
});

const recordsReply = z.object({
  results: z
    .array(
      z.union([
        z.object({ verdict: z.enum(["recorded", "shut_out", "not_allowed"]) }),
        z.object({ verdict: z.literal("over_limit"), limit: z.string(), retry_after: z.int() }),
      ]),
    )
    .describe("One for each record. Only what is `recorded` may go on."),
  takes_unsent: z.boolean().optional().describe("The signer knows `unsent`. One of version 0.3 drops that field."),
});

export const REPLIES = {
  assertions: { summary: "Get an assertion to exchange at LINE", reply: assertionReply },
  identity: { summary: "Learn who the signer takes you for", reply: identityReply },
  "webhook-verifications": { summary: "Check a webhook's signature", reply: z.object({ valid: z.boolean() }) },
  "call-records": { summary: "Record a gateway's calls and webhooks before they go on", reply: recordsReply },
};
