import { execFile } from 'node:child_process';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import test from 'ava';

const SIMULATE = join(import.meta.dirname, '../../perf/simulate.ts');
const onLinux = process.platform === 'linux' ? test : test.skip;

onLinux('the simulation serves more devices than there may be sockets, on the shards that main adds', async (t) => {
  const settings = ['MOORING_SHARDS=1', 'MOORING_CONNECTIONS_PER_SHARD=600'].flatMap((pair) => ['--env', pair]);
  const fleet = ['--devices', '1000', '--interval', '1', '--reports', '1'];
  const command = ['-c', 'ulimit -n 500 && exec "$@"', 'sh', process.execPath, SIMULATE, ...fleet, ...settings];
  const { stdout, stderr } = await promisify(execFile)('sh', command);
  rmSync(/^Wrote (.*)/m.exec(stderr)[1]);
  t.regex(stdout, /Every message was acknowledged and delivered.*\| 1,000, every 1 s +\| 2 /s);
});
