import { setFlagsFromString } from 'node:v8';

const LARGE_PROCESS_BYTES = 2 ** 30;
const SIZE_CHECK_INTERVAL_MS = 5000;

/** Tunes V8 for the threads that start after this. It applies to the whole process, so only the command line calls it. */
export function tuneV8(): void {
  // Code that runs once per login is not worth the top compiler's time and memory. Code that runs per message still
  // gets there within moments.
  setUnlessGiven('--invocation-count-for-turbofan=100000');
  // An actor's young generation is too small for waking helper threads to pay.
  setUnlessGiven('--no-parallel-scavenge');
  // The functions of a first crowd would queue for the compiler's threads by the hundred, and malloc never gives that
  // memory back. In this mode an actor runs the middle compiler itself. `--no-concurrent-recompilation` would do that
  // too, but leaves a deoptimised function slow for the whole count above.
  setUnlessGiven('--efficiency-mode');
  // The mode would otherwise keep all code from the top compiler, and the garbage collector from its helper threads.
  setUnlessGiven('--efficiency-mode-delay-turbofan-multiply=0');
  setUnlessGiven('--no-single-threaded-gc-in-background');
  const sizeCheck = setInterval(() => {
    if (process.memoryUsage.rss() < LARGE_PROCESS_BYTES) return;
    clearInterval(sizeCheck);
    // V8's own rule suits a small heap, but collects one of a gigabyte in full every few seconds while devices join.
    setUnlessGiven('--heap-growing-percent=60');
  }, SIZE_CHECK_INTERVAL_MS).unref();
}

/** A flag that the user has given to Node is left alone. */
function setUnlessGiven(flag: string): void {
  const nameOf = (text: string): string => text.replace(/^--(no-)?|=.*/g, '');
  if (!process.execArgv.map(nameOf).includes(nameOf(flag))) setFlagsFromString(flag);
}
