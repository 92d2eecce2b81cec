/**
 * Aborts at SIGINT or SIGTERM, so that a command that runs until stopped can end in order. A repeated signal changes
 * nothing: under `npm run`, one Ctrl-C arrives twice. The reason is the first signal's name.
 */
export function stopSignal(...others: NodeJS.Signals[]): AbortSignal {
  const controller = new AbortController();
  for (const name of ["SIGINT", "SIGTERM", ...others]) process.on(name, () => controller.abort(name));
  return controller.signal;
}
