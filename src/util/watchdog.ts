/**
 * Calls `check` every `intervalMs`, but only after pending I/O has been read: an answer that arrived while the
 * thread was busy must not count as late. Returns the function that stops it.
 */
export function startWatchdog(intervalMs: number, check: (now: number) => void): () => void {
  let stopped = false;
  const timer = setInterval(() => {
    const now = Date.now();
    setImmediate(() => stopped || check(now));
  }, intervalMs);
  return () => {
    stopped = true;
    clearInterval(timer);
  };
}
