import { echo, signer } from "../../line";

export const POST = signer.webhookHandler("shop", ({ events }) => echo(events));
