/** The gateway's channels, and which of them a call or a webhook is for. */
import { Failure } from "../shared/failure.js";
import type { Channel } from "./signer/channel.js";

function refuseSharedStandIns(channels: Channel[]): void {
  for (const channel of channels) {
    const { token, secret } = channel.standIns;
    const first = channels.find(({ standIns }) => standIns.token === token || standIns.secret === secret);
    if (first === channel) continue;
    throw new Failure(
      `the channels "${first?.name}" and "${channel.name}" have the same stand-in token or secret`,
      "Give each channel a --bot-env file of its own. The gateway makes one that does not exist yet.",
    );
  }
}

export class Channels {
  readonly all: Channel[];
  readonly #first: Channel;

  constructor(all: Channel[]) {
    if (!all[0]) throw new Failure("no channel is named", "Name one.");
    refuseSharedStandIns(all);
    this.all = all;
    this.#first = all[0];
  }

  /** For a call that is for no channel. It is allowed for as long as any channel is. */
  get any(): Channel {
    return this.all.find(({ status }) => status.allowed) ?? this.#first;
  }

  byStandInToken(token: string | null | undefined): Channel | undefined {
    return this.all.find(({ standIns }) => standIns.isToken(token));
  }

  /** The signer supplies whichever of the two the command line does not have. */
  byNameOrId(word: string): Channel | undefined {
    const isGrantedAs = ({ status: { granted } }: Channel): boolean =>
      granted?.name === word || granted?.channel_id === word;
    return this.all.find(({ name }) => name === word) ?? this.all.find(isGrantedAs);
  }

  /** An only channel takes any path. */
  byWebhookPath(target: string): Channel | undefined {
    if (this.all.length === 1) return this.#first;
    const [path = ""] = target.split("?");
    return this.byNameOrId(path.split("/").findLast((segment) => segment !== "") ?? "");
  }

  /** Undefined if a call could be sent on the named channel. With no name, any will do: one's fault stops no other. */
  whyNotReady(nameOrId: string | null): string | undefined {
    if (nameOrId !== null) {
      const channel = this.byNameOrId(nameOrId);
      return channel ? channel.whyNotReady() : "this gateway has no such channel";
    }
    if (this.all.length === 1) return this.#first.whyNotReady();
    if (this.all.some((channel) => !channel.whyNotReady())) return undefined;
    return this.all.map((channel) => `${channel.name}: ${channel.whyNotReady()}`).join("; ");
  }
}
