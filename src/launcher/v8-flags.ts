import { setFlagsFromString } from 'node:v8';

/** Together they save a tenth or more of the CPU for a fleet's joins, and one to two kilobytes a device. */
const FLAGS = [
  // Code that runs once per login is not worth the top compiler's time. Code that runs per message still gets there.
  '--invocation-count-for-turbofan=100000',
  // An actor's young generation is too small for waking helper threads to pay.
  '--no-parallel-scavenge',
  // Each actor runs the middle compiler itself, since malloc never returns what a crowd's queue for it has taken.
  '--efficiency-mode',
  // That mode would otherwise keep all code from the top compiler, and the garbage collector from its threads.
  '--efficiency-mode-delay-turbofan-multiply=0',
  '--no-single-threaded-gc-in-background',
  // Node reports 50 KB outside the heap for each TLS connection. Counted against the heap's own limit, those would
  // start a full collection for every 200 that join.
  '--external-memory-accounted-in-global-limit',
  // Buffers that are garbage may then add so much to that memory before they are collected.
  '--external-memory-max-growing-factor=1.1',
];

/** For the threads that start after this, in the whole process. A flag that the user has given to Node is left alone. */
export function tuneV8(): void {
  const nameOf = (flag: string): string => flag.replace(/^--(no-)?|=.*/g, '');
  const given = process.execArgv.map(nameOf);
  for (const flag of FLAGS) if (!given.includes(nameOf(flag))) setFlagsFromString(flag);
}
