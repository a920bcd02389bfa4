import { setFlagsFromString } from 'node:v8';

const ALWAYS = [
  // Code that runs once per login is not worth the top compiler's time and memory. Code that runs per message still
  // gets there within moments.
  '--invocation-count-for-turbofan=50000',
  // An actor's young generation is too small for waking helper threads to pay.
  '--no-parallel-scavenge',
];

const WITH_AMPLE_MEMORY = [
  // V8 would collect each heap in full at 14 MB, just as the first devices join.
  '--initial-old-space-size=48',
  // Left to itself, V8 lets a small heap grow fourfold, and collects one of a gigabyte every few seconds.
  '--heap-growing-percent=60',
];
const AMPLE_BYTES_PER_SHARD = 2 ** 30;

/**
 * Tunes V8 for the threads that start after this. The flags apply to the whole process, so only the command line calls
 * it, and it leaves alone any that the user has given to Node.
 */
export function tuneV8(memoryBytesPerShard = 0): void {
  const flags = memoryBytesPerShard >= AMPLE_BYTES_PER_SHARD ? [...ALWAYS, ...WITH_AMPLE_MEMORY] : ALWAYS;
  const nameOf = (flag: string): string => flag.replace(/^--(no-)?|=.*/g, '');
  const given = new Set(process.execArgv.map(nameOf));
  for (const flag of flags) if (!given.has(nameOf(flag))) setFlagsFromString(flag);
}
