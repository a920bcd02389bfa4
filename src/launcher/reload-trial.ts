// A program that starts an adapter as a reload would, gives it no connections, and stops it once it is ready.
// It reads a `ReloadTrial` from standard input, and exits with 0 if the adapter got ready.
import { spawn } from 'node:child_process';
import { createServer, type ListenOptions } from 'node:net';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import { json } from 'node:stream/consumers';
import { CLUSTER_PROXY_VARIABLE } from '../util/cluster-proxy-variable.ts';
import { timerDelay } from '../util/timer-delay.ts';
import { addressOf, type ProxyNotice, type ProxyRequest } from './cluster-proxy.ts';
import { recentNode } from './runtime.ts';

const MAX_SHOWN_LINES = 10;

export interface ReloadTrial {
  readonly args: readonly string[];
  readonly cwd: string;
  readonly env: NodeJS.ProcessEnv;
  /** Where the running process listens, which its successor may share. Undefined if it has not said. */
  readonly heldAddresses: readonly string[] | undefined;
  readonly timeoutMs: number;
}

const { args, cwd, env, heldAddresses, timeoutMs } = (await json(process.stdin)) as ReloadTrial;
const adapter = spawn(recentNode(), args, {
  cwd,
  env: { ...env, [CLUSTER_PROXY_VARIABLE]: 'true', MOORING_LOG_LEVEL: 'warn' },
  stdio: ['ignore', 'pipe', 'inherit', 'ipc'],
});
const tell = (notice: ProxyNotice): void => void adapter.send(notice, () => {});
const warnings: string[] = [];
let isReady = false;

function tryListening(id: number, options: ListenOptions): void {
  const listening: ProxyNotice = { kind: 'listening', id, port: options.port ?? 0 };
  const server = createServer();
  server.on('error', ({ code }: NodeJS.ErrnoException) => {
    const isOurs = heldAddresses?.includes(addressOf(options)) ?? code === 'EADDRINUSE';
    tell(isOurs ? listening : { kind: 'failed', id, code });
  });
  server.listen(options, () => server.close(() => tell(listening)));
}

const timer = setTimeout(() => {
  console.error(`mooring: Not ready after ${timeoutMs / 1000} s`);
  adapter.kill('SIGTERM');
}, timerDelay(timeoutMs));

createInterface({ input: adapter.stdout as Readable }).on('line', (line) => {
  if (warnings.length < MAX_SHOWN_LINES) warnings.push(line);
});
adapter.on('message', (request: ProxyRequest | 'ready') => {
  if (request === 'ready') {
    isReady = !adapter.killed;
    clearTimeout(timer);
    adapter.kill('SIGTERM');
  } else if (request.kind === 'listen') tryListening(request.id, request.options);
  else if (request.kind === 'close') tell({ kind: 'closed', id: request.id });
});
adapter.on('close', () => {
  clearTimeout(timer);
  for (const line of warnings) console.error(line);
  process.exitCode = isReady ? 0 : 1;
});
