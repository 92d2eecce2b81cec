/** Aborts at the first SIGINT or SIGTERM, so that a command that runs until stopped can end in order. */
export function stopSignal(): AbortSignal {
  const controller = new AbortController();
  for (const name of ["SIGINT", "SIGTERM"]) process.once(name, () => controller.abort());
  return controller.signal;
}
