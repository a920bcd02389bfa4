import { execFile, spawn } from 'node:child_process';
import { closeSync, openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { messageOf } from '../src/hono/failure.ts';
import { until } from './peers.ts';

const START_TIMEOUT_MS = 120_000;
const QUOTED_LOG_BYTES = 2000;

export const MOORING = join(import.meta.dirname, '../bin/mooring.js');
export const OUTPUT = join(import.meta.dirname, '../.cache/perf');

export const run = promisify(execFile);

export type Variables = Readonly<Record<string, string | number>>;

export interface Program {
  readonly pid: number;
  output(): string;
  stop(signal?: NodeJS.Signals): Promise<void>;
}

interface ProgramOptions {
  /** Its output goes to this file, which costs the benchmark's own processes nothing. */
  readonly log: string;
  /** All of its environment but PATH, so that the caller's settings cannot change a result. */
  readonly env?: Variables;
  readonly cwd?: string;
  /** Tried until it no longer rejects. */
  ready(): Promise<unknown>;
}

export async function startProgram([command = '', ...args]: string[], options: ProgramOptions): Promise<Program> {
  const output = (): string => readFileSync(options.log, 'utf8');
  const file = openSync(options.log, 'w');
  const env = { PATH: process.env.PATH, ...options.env };
  const child = spawn(command, args, { env, cwd: options.cwd, stdio: ['ignore', file, file], detached: true });
  closeSync(file);
  let ending: unknown;
  // To its own process group, which also holds what a wrapper such as clinic has started.
  const send = (signal: NodeJS.Signals): void => {
    if (ending === undefined && child.pid !== undefined) process.kill(-child.pid, signal);
  };
  const killNow = (): void => send('SIGKILL');
  process.on('exit', killNow);
  const exited = new Promise((resolve) => child.once('exit', resolve).once('error', resolve)).then((cause) => {
    ending = cause ?? child.signalCode;
    process.off('exit', killNow);
  });
  try {
    await until(() => {
      if (ending !== undefined) throw new Error(`it ended with ${ending}`);
      return options.ready().then(
        () => true,
        () => false,
      );
    }, START_TIMEOUT_MS);
  } catch (error) {
    killNow();
    throw new Error(`${command} did not start (${error})\n${output().slice(-QUOTED_LOG_BYTES)}`);
  }
  return {
    pid: child.pid as number,
    output,
    async stop(signal = 'SIGKILL') {
      send(signal);
      await exited;
    },
  };
}

export async function getText(port: number, path: string): Promise<string> {
  const response = await fetch(`http://127.0.0.1:${port}${path}`);
  if (!response.ok) throw new Error(`${path} answered ${response.status}`);
  return response.text();
}

/** Runs a script's `main`, and ends every program that it has started, however it ends. */
export async function runScript(main: () => Promise<void>): Promise<never> {
  // Dying of a signal would skip the exit handlers.
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(1));
  await main().catch((error) => {
    console.error(messageOf(error));
    process.exitCode = 1;
  });
  process.exit();
}
