/** The routes, and the shapes that their requests must have. docs/openapi.json is generated from them. */
import { z } from "zod";
import { RECORD_LIMITS, RECORDS_PATH } from "../../../shared/call-records.js";
import * as wire from "../../../shared/protocol.js";
import { TOKEN_EXP_RULE } from "../../core/policy.js";
import { recordsRequest } from "./record-schemas.js";

export type RouteName = "assertions" | "identity" | "webhook-verifications" | "call-records";

export interface Route {
  method: "GET" | "POST";
  url: string;
  body?: z.ZodType;
  bodyLimit?: number;
}

const CHANNEL_RULE = "channel is required: a channel's name or ID, as a string.";
const BODY_RULE = 'Send a JSON object with "channel", perhaps "token_exp", and no other field.';

const assertionRequest: z.ZodType<wire.AssertionRequest> = z.strictObject(
  {
    channel: z.string({ error: CHANNEL_RULE }).min(1).max(128).describe("A channel's name or ID."),
    token_exp: z
      .int({ error: TOKEN_EXP_RULE })
      .min(wire.MIN_TOKEN_EXP)
      .max(wire.MAX_TOKEN_EXP)
      .optional()
      .describe("The access token's lifetime in seconds. Defaults to the client's cap."),
  },
  { error: BODY_RULE },
);

export const ROUTES: Record<RouteName, Route> = {
  assertions: { method: "POST", url: "/v1/assertions", body: assertionRequest },
  identity: { method: "GET", url: "/v1/identity" },
  "webhook-verifications": { method: "POST", url: "/v1/channels/:channel/webhook-verifications" },
  "call-records": { method: "POST", url: RECORDS_PATH, body: recordsRequest, bodyLimit: RECORD_LIMITS.bytes },
};
