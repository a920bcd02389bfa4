import { spawn } from 'node:child_process';
import { constants } from 'node:os';
import { isRecentNode, packagedNode, REQUIRED_NODE } from './runtime.ts';

const PASSED_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT'] as const;

export function needsRelaunch(): boolean {
  return !isRecentNode();
}

/** Runs `script` on the packaged Node, and stands in for it: signals go down, its exit code comes up. */
export function relaunch(script: string, args: readonly string[]): void {
  const node = packagedNode();
  if (node === undefined) {
    console.error(`mooring: needs ${REQUIRED_NODE}. Install one, or install Mooring with its optional dependencies`);
    process.exit(1);
  }
  // The channel also tells the child when we have been killed.
  const child = spawn(node, [script, ...args], { stdio: ['inherit', 'inherit', 'inherit', 'ipc'] });
  for (const signal of PASSED_SIGNALS) process.on(signal, () => child.kill(signal));
  child.on('message', (message) => process.connected && process.send?.(message));
  child.on('exit', (code, signal) => process.exit(code ?? 128 + constants.signals[signal ?? 'SIGKILL']));
}
