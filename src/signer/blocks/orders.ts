/** The socket on which commands order blocks. */
import { type Lock, listenPrivately } from "../../shared/files/lock.js";
import type { AuditWriter } from "../log/writer.js";
import { type Answer, answerOn, ORDERS_SOCKET, type Order } from "../ops/questions.js";

const CHECK_MS = 1000;

/** Listens anew if the socket is deleted with its folder. Gives the way to stop it. */
export async function takeOrders(
  folder: string,
  audit: AuditWriter,
  obey: (order: Order) => Promise<Answer>,
): Promise<() => void> {
  let socket: Lock | undefined;
  let timer: NodeJS.Timeout | undefined;
  let isStopped = false;

  async function listen(): Promise<void> {
    // Without its lock, the folder may be another signer's.
    if (!(await socket?.held()) && (await audit.holdsFolder()) && !isStopped) {
      socket?.release();
      socket = undefined;
      socket = await listenPrivately(folder, ORDERS_SOCKET, (each) => void answerOn(each, obey)).catch(() => undefined);
    }
    if (!isStopped) timer = setTimeout(listen, CHECK_MS).unref();
  }

  await listen();
  return () => {
    isStopped = true;
    clearTimeout(timer);
    socket?.release();
  };
}
