import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { scratchDirectory } from './scratch-directory.ts';

const COMMAND = join(import.meta.dirname, '../../bin/mooring.js');

/** Starts the command. `output` fills as it runs, and `ended` adds the exit code. */
export function runMooring(t, args, env = {}) {
  const child = spawn(process.execPath, [COMMAND, ...args], { env: { MOORING_DATA_DIR: scratchDirectory(t), ...env } });
  t.teardown(() => child.kill('SIGKILL'));
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    child[name].on('data', (bytes) => {
      output[name] += bytes;
    });
  }
  return { child, output, ended: once(child, 'close').then(([code]) => ({ code, ...output })) };
}
