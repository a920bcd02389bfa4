// What the launcher asks of the PM2 that runs it.
import { type ChildProcess, spawn } from 'node:child_process';
import { join } from 'node:path';

const TIMEOUT_MS = 120_000;
const DELETE_PROCESS = `const [, folder, id] = process.argv;
  const pm2 = require(folder);
  pm2.connect(() => pm2.Client.executeRemote('deleteProcessId', id, () => process.exit()));`;

/** Our main script is part of PM2. */
const pm2Folder = (): string => join(process.argv[1] ?? '', '..', '..');

/** What PM2 does for a worker above its memory limit. */
export function reloadThroughPm2(): void {
  console.log('Above max_memory_restart: reloading');
  runNode(join(pm2Folder(), 'bin', 'pm2'), 'reload', process.env.pm_id ?? '');
}

/**
 * Ends the reload that started us so that `pm2 reload` exits with 1, and leaves any further instances alone. The only
 * failure that PM2 reports is to find the old process gone, so that is stopped here, in the usual way, beforehand.
 */
export function failReload(): void {
  const deletion = runNode('--eval', DELETE_PROCESS, pm2Folder(), `_old_${process.env.pm_id}`);
  deletion.on('close', () => process.send?.('ready'));
}

function runNode(...args: string[]): ChildProcess {
  // It would wait for ever if PM2 were killed meanwhile.
  const giveUp = `--import=data:text/javascript,setTimeout(process.exit,${TIMEOUT_MS}).unref()`;
  return spawn(process.execPath, [giveUp, ...args], { stdio: 'ignore' }).on('error', console.error);
}
