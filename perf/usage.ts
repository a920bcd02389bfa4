// What a process has used, as Linux counts it.
import { readdirSync, readFileSync } from 'node:fs';

/** USER_HZ is 100 on every architecture that Node runs on. */
const MICROSECONDS_PER_TICK = 10_000;

/** Of all its threads, past and present. */
export function cpuMicroseconds(pid: number): { total: number; system: number } {
  const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
  const fieldsAfterName = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  const [user = 0, system = 0] = fieldsAfterName.slice(11, 13).map((ticks) => Number(ticks) * MICROSECONDS_PER_TICK);
  return { total: user + system, system };
}

/** Summed by name, without a trailing number. Mooring's threads have their actors' names. */
export function threadMicroseconds(pid: number): Map<string, number> {
  const sums = new Map<string, number>();
  for (const id of readdirSync(`/proc/${pid}/task`)) {
    const read = (file: string): string => readFileSync(`/proc/${pid}/task/${id}/${file}`, 'utf8');
    try {
      const name = id === String(pid) ? 'main' : read('comm').replace(/(-\d+)?\n/, '');
      sums.set(name, (sums.get(name) ?? 0) + Number.parseInt(read('schedstat'), 10) / 1000);
    } catch {
      // The thread has just ended.
    }
  }
  return sums;
}

export function residentKilobytes(pid: number): number {
  return Number(/^VmRSS:\s+(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]);
}
