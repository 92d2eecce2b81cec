/** Gives the milliseconds since it was started. */
export type Stopwatch = () => number;

/**
 * It goes by whichever clock says more. The monotonic clock can stand still while a host is suspended, and the wall
 * clock can be set back. Neither may make a token look younger.
 */
export function startStopwatch(): Stopwatch {
  const wall = Date.now();
  const monotonic = performance.now();
  return () => Math.max(Date.now() - wall, performance.now() - monotonic);
}
