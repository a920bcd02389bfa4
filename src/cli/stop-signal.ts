const SIGNALS = ['SIGINT', 'SIGTERM'] as const;
/** One Ctrl-C reaches us from the terminal, from npm and from the launcher. */
const ECHO_MS = 1000;

/** Resolves when the process is asked to stop, or its launcher has gone. Asked again, the process ends at once. */
export function stopRequested(): Promise<void> {
  return new Promise((resolve) => {
    let firstAt: number | undefined;
    const onSignal = (): void => {
      firstAt ??= performance.now();
      if (performance.now() - firstAt > ECHO_MS) process.exit(1);
      resolve();
    };
    for (const signal of SIGNALS) process.on(signal, onSignal);
    process.once('disconnect', resolve);
  });
}
