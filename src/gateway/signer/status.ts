/** What the signer last said of one channel: whether this client may make calls on it, and under which rules. */
import type { IdentityReply } from "../../shared/protocol.js";
import { CallRefused } from "../refusal.js";
import type { SignerPoller } from "./poller.js";
import {
  type Allowed,
  type ClientRules,
  type ClientState,
  decideState,
  findChannel,
  type GrantedChannel,
  shutOut,
} from "./state.js";

export class SignerStatus {
  readonly poller: SignerPoller;
  /** The channel's name or its ID, as the command line has it. */
  readonly channel: string;
  state: ClientState = { name: "starting" };
  /** Its name and its ID, from the last answer that had them. */
  granted: GrantedChannel | undefined;
  /** An earlier channel of the command line that has proved to be this one. */
  sameAs: string | undefined;
  /** The channel's ID, if the client has `record`. Webhooks may still pass while calls are shut out. */
  recordedChannel: string | undefined;

  constructor(poller: SignerPoller, channel: string) {
    this.poller = poller;
    this.channel = channel;
  }

  get allowed(): Allowed | undefined {
    return this.state.name === "allowed" ? this.state : undefined;
  }

  /** The signer would refuse any request but a poll, and write that to its audit log. */
  get mayOnlyPoll(): boolean {
    return this.state.name === "shut_out" && !this.state.mayVerify;
  }

  /** True once no signer has answered for longer than the client's `maxOffline`. */
  get isPastMaxOffline(): boolean {
    const seconds = this.allowed?.rules.max_offline;
    return seconds !== undefined && this.poller.msSinceAnswer > seconds * 1000;
  }

  get isPollLate(): boolean {
    return this.poller.isLate;
  }

  async untilFresh(): Promise<void> {
    while (this.isPollLate) await this.poller.untilNextPoll();
  }

  requireAllowed(): Allowed {
    const { state } = this;
    if (this.isPastMaxOffline) {
      const message = "No signer has answered for longer than this client's maxOffline, so nothing was sent.";
      throw new CallRefused("no_signer", message);
    }
    if (state.name === "allowed") return state;
    if (state.name === "starting") throw new CallRefused("no_signer", "The signer has not answered yet.");
    throw new CallRefused("shut_out", `The signer has shut this bot out: ${state.cause}. Ask its operator.`);
  }

  takeAnswer(identity: IdentityReply, rules: ClientRules): void {
    const granted = findChannel(identity, this.channel);
    const first = granted && this.poller.statuses.find(({ channel }) => findChannel(identity, channel) === granted);
    this.sameAs = first === this ? undefined : first?.channel;
    this.state = this.sameAs
      ? shutOut(`it is the same channel as "${this.sameAs}"`)
      : decideState(identity, this.channel, rules);
    this.granted = granted ?? this.granted;
    this.recordedChannel = identity.gateway?.record ? granted?.channel_id : undefined;
  }
}
