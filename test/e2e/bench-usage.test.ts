import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import test from 'ava';
import { watchCpu, watchFamilyCpu } from '../../perf/usage.ts';

const BUSY_US = 300_000;
const SPIN = `for (let used; (used = process.threadCpuUsage()).user + used.system < ${BUSY_US}; );`;

// The benchmark reads /proc.
const onLinux = process.platform === 'linux' ? test : test.skip;

onLinux("the benchmark's CPU figure keeps the time of a thread that has ended", async (t) => {
  const cpu = watchCpu(process.pid);
  await once(new Worker(SPIN, { eval: true, execArgv: [] }), 'exit');
  t.true(cpu().totalUs > 0.9 * BUSY_US);
});

onLinux("the benchmark's figure for a database has the time of its child, before and after that ends", async (t) => {
  // The shell stands for the server, and its own time is next to nothing.
  const child = `${SPIN} console.log(); process.stdin.once('data', () => process.exit());`;
  const server = spawn('sh', ['-c', 'read _; "$0" -e "$1"; echo; read _', process.execPath, child]);
  t.teardown(() => server.stdin.end());
  const usedUs = watchFamilyCpu(server.pid);
  for (const moment of ['while it runs', 'when it has ended']) {
    server.stdin.write('\n');
    await once(server.stdout, 'data');
    t.true(usedUs() > 0.8 * BUSY_US, moment);
  }
});
