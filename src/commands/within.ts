/** Resolves when `work` does or when the time is up, whichever is first. Its timer keeps no process alive. */
export function within(timeoutMs: number, work: Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, timeoutMs).unref();
    void work.then(() => {
      clearTimeout(timer);
      resolve();
    });
  });
}
