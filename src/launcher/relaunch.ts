import { spawn } from 'node:child_process';
import cluster from 'node:cluster';
import { close as closeInspector } from 'node:inspector';
import { constants } from 'node:os';
import { CLUSTER_PROXY_VARIABLE } from '../util/cluster-proxy-variable.ts';
import { serveAsClusterProxy } from './cluster-proxy.ts';
import { isRecentNode, recentNode } from './runtime.ts';

const PASSED_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT'] as const;

export function needsRelaunch(): boolean {
  return cluster.isWorker || !isRecentNode();
}

/** Runs `script` on a recent Node with our own Node's flags, and stands in for it: signals go down, its exit code comes up. */
export function relaunch(script: string, args: readonly string[]): void {
  const node = recentNode();
  const output = cluster.isWorker ? 'pipe' : 'inherit';
  const env = cluster.isWorker ? { ...process.env, [CLUSTER_PROXY_VARIABLE]: 'true' } : process.env;
  // A debugger is meant for the child, which needs its port.
  closeInspector();
  // The channel also tells the child when we have been killed.
  const child = spawn(node, [...process.execArgv, script, ...args], { stdio: ['inherit', output, output, 'ipc'], env });
  if (cluster.isWorker) serveAsClusterProxy(child);
  for (const signal of PASSED_SIGNALS) process.on(signal, () => child.kill(signal));
  child.on('message', (message) => message === 'ready' && process.connected && process.send?.(message));
  child.on('close', (code, signal) => process.exit(code ?? 128 + constants.signals[signal ?? 'SIGKILL']));
}
