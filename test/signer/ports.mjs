/** Loaded into a real signer with --import. It prints each TCP port that the process opens, however briefly. */
import { Server } from "node:net";

const { emit } = Server.prototype;
Server.prototype.emit = function (event, ...rest) {
  if (event === "listening" && this.address()?.port) console.error(`opened ${this.address().port}`);
  return emit.call(this, event, ...rest);
};
