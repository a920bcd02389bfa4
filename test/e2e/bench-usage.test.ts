import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import test from 'ava';
import { watchCpu } from '../../perf/usage.ts';

const BUSY_US = 300_000;
const SPIN = `for (let used; (used = process.threadCpuUsage()).user + used.system < ${BUSY_US}; );`;

// The benchmark reads /proc.
const onLinux = process.platform === 'linux' ? test : test.skip;

onLinux("the benchmark's CPU figure keeps the time of a thread that has ended", async (t) => {
  const cpu = watchCpu(process.pid);
  await once(new Worker(SPIN, { eval: true, execArgv: [] }), 'exit');
  t.true(cpu().totalUs > 0.9 * BUSY_US);
});
