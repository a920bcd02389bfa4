// How slow checks use the cores without taking them from connected devices.
import { readFileSync } from 'node:fs';
import { availableParallelism, constants, getPriority, setPriority } from 'node:os';

/** Beside a busy thread it leaves a tenth of a core, so that logins still end on a machine that is never idle. */
const NICE_INCREMENT = 10;
const MAX_COMPETING_THREADS = 8;
/** A thread takes about a tenth of this. */
const MEMORY_PER_THREAD = 128 * 2 ** 20;

/** Only on Linux is a priority a thread's own. Elsewhere the whole process would be lowered, as with piscina's option. */
const HAS_THREAD_PRIORITIES = process.platform === 'linux';

export function lowerThreadPriority(): void {
  if (!HAS_THREAD_PRIORITIES) return;
  try {
    setPriority(Math.min(constants.priority.PRIORITY_LOW, getPriority() + NICE_INCREMENT));
  } catch {
    // A sandbox may forbid it. The actors then get no more than an even share, and logins go on.
  }
}

/** For threads that compete with the actors: half of the cores. */
export function competingThreads(cores = availableParallelism()): number {
  return Math.min(MAX_COMPETING_THREADS, cores / 2);
}

/**
 * For threads that have lowered their priority. That does not help under a cgroup's CPU quota, which stops all threads
 * once any have used it up. Node counts a quota as fewer cores than the process may run on.
 */
export function yieldingThreads(memoryBytes: number, cores = availableParallelism(), allowed = allowedCores()): number {
  const competing = competingThreads(cores);
  return allowed === cores
    ? Math.max(competing, Math.min(cores, Math.floor(memoryBytes / MEMORY_PER_THREAD)))
    : competing;
}

/** NaN on other systems than Linux. */
function allowedCores(): number {
  try {
    const [, mask = ''] = /^Cpus_allowed:\s*(\S+)/m.exec(readFileSync('/proc/self/status', 'latin1')) ?? [];
    return BigInt(`0x${mask.replaceAll(',', '')}`)
      .toString(2)
      .replaceAll('0', '').length;
  } catch {
    return Number.NaN;
  }
}
