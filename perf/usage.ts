// What a process has used, as Linux counts it.
import { readdirSync, readFileSync } from 'node:fs';

/** USER_HZ is 100 on every architecture that Node runs on. */
const MICROSECONDS_PER_TICK = 10_000;
/** User and system time are each rounded down to a tick. */
const TICK_ERROR_US = 2 * MICROSECONDS_PER_TICK;

export interface CpuUse {
  readonly totalUs: number;
  /** Summed by name, without a trailing number. Mooring's threads have their actors' names. */
  readonly threadsUs: ReadonlyMap<string, number>;
}

interface Thread {
  readonly name: string;
  readonly usedUs: number;
}

/** Returns the function that says how much CPU the process has used since this call. */
export function watchCpu(pid: number): () => CpuUse {
  const [tickedBefore, threadsBefore] = [readTickedUs(pid), readThreads(pid)];
  return () => {
    const tickedUs = readTickedUs(pid) - tickedBefore;
    const threadsUs = new Map<string, number>();
    for (const [id, { name, usedUs }] of readThreads(pid)) {
      threadsUs.set(name, (threadsUs.get(name) ?? 0) + usedUs - (threadsBefore.get(id)?.usedUs ?? 0));
    }
    // The threads' clocks are exact, but a thread that ends takes its clock along. The process's ticks keep its time.
    const exactUs = threadsUs.values().reduce((sum, us) => sum + us, 0);
    const totalUs = tickedUs - exactUs > TICK_ERROR_US ? tickedUs : exactUs;
    return { totalUs, threadsUs };
  };
}

/** The same in µs, for a server with a process for each client: those that run, and those that have ended. */
export function watchFamilyCpu(pid: number): () => number {
  const usedUs = (member: number): number => {
    try {
      const children = readFileSync(`/proc/${member}/task/${member}/children`, 'utf8').match(/\d+/g) ?? [];
      return children.map(Number).reduce((sum, child) => sum + usedUs(child), readTickedUs(member, true));
    } catch (error) {
      if (member === pid) throw error;
      // The child has just ended.
      return 0;
    }
  };
  const before = usedUs(pid);
  return () => usedUs(pid) - before;
}

function readTickedUs(pid: number, withEndedChildren = false): number {
  const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
  const fieldsAfterName = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  const times = fieldsAfterName.slice(11, withEndedChildren ? 15 : 13);
  return times.reduce((sum, ticks) => sum + Number(ticks), 0) * MICROSECONDS_PER_TICK;
}

function readThreads(pid: number): Map<string, Thread> {
  const threads = new Map<string, Thread>();
  for (const id of readdirSync(`/proc/${pid}/task`)) {
    const read = (file: string): string => readFileSync(`/proc/${pid}/task/${id}/${file}`, 'utf8');
    try {
      const name = id === String(pid) ? 'main' : read('comm').replace(/(-\d+)?\n/, '');
      threads.set(id, { name, usedUs: Number.parseInt(read('schedstat'), 10) / 1000 });
    } catch {
      // The thread has just ended.
    }
  }
  return threads;
}

/** Returns the function that says what part of the time since this call a hypervisor has given to other machines. */
export function watchSteal(): () => number {
  // User, nice, system, idle, iowait, irq, softirq and steal.
  const read = (): number[] => readFileSync('/proc/stat', 'utf8').split(/\s+/, 9).slice(1).map(Number);
  const before = read();
  return () => {
    const spent = read().map((ticks, at) => ticks - (before[at] ?? 0));
    return (
      (spent.at(-1) ?? 0) /
      Math.max(
        1,
        spent.reduce((sum, ticks) => sum + ticks),
      )
    );
  };
}

/** How many packets the kernel has dropped so far because the backlog of a listener was full. */
export function listenOverflows(): number {
  const [names = [], values = []] = readFileSync('/proc/net/netstat', 'utf8')
    .split('\n', 2)
    .map((line) => line.split(' '));
  return Number(values[names.indexOf('ListenOverflows')]);
}

export function residentKilobytes(pid: number): number {
  return Number(/^VmRSS:\s+(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]);
}
