/** The socket on which commands order blocks. Only the signer's user and root can connect to it. */
import type { Socket } from "node:net";
import { type Lock, listenPrivately } from "../../shared/files/lock.js";
import type { AuditWriter } from "../log/writer.js";
import { type Answer, answerSocket, ORDERS_SOCKET, type Order } from "../ops/questions.js";
import { blockRecords } from "./file.js";

const CHECK_MS = 1000;

/** Listens anew if the socket is deleted with its folder. Returns the function that stops it. */
export async function takeOrders(
  folder: string,
  audit: AuditWriter,
  obey: (order: Order) => Promise<Answer>,
): Promise<() => void> {
  let listener: Lock | undefined;
  let timer: NodeJS.Timeout | undefined;
  let isStopped = false;

  function onConnection(socket: Socket): void {
    void answerSocket(socket, (order: Order) => {
      if (!blockRecords.validate(order.blocks)) throw new Error("the order holds something that is not a block");
      return obey(order);
    });
  }

  async function keepListening(): Promise<void> {
    // Without its lock, the folder may be another signer's.
    if (!(await listener?.held()) && (await audit.holdsFolder()) && !isStopped) {
      listener?.release();
      listener = undefined;
      listener = await listenPrivately(folder, ORDERS_SOCKET, onConnection).catch(() => undefined);
    }
    if (!isStopped) timer = setTimeout(keepListening, CHECK_MS).unref();
  }

  await keepListening();
  return () => {
    isStopped = true;
    clearTimeout(timer);
    listener?.release();
  };
}
