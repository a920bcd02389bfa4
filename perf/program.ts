import { execFile, spawn } from 'node:child_process';
import { closeSync, openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { messageOf } from '../src/protocol/failure.ts';
import { until } from './peers.ts';

const START_TIMEOUT_MS = 120_000;
const QUOTED_LOG_BYTES = 2000;

export const MOORING = join(import.meta.dirname, '../bin/mooring.js');
export const OUTPUT = join(import.meta.dirname, '../.cache/perf');

export const run = promisify(execFile);

export type Variables = Readonly<Record<string, string | number>>;

export interface Program {
  readonly pid: number;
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
  const output = openSync(options.log, 'w');
  const env = { PATH: process.env.PATH, ...options.env };
  const child = spawn(command, args, { env, cwd: options.cwd, stdio: ['ignore', output, output] });
  closeSync(output);
  const killNow = (): boolean => child.kill('SIGKILL');
  process.on('exit', killNow);
  let ending: unknown;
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
    throw new Error(
      `${command} did not start (${error})\n${readFileSync(options.log, 'utf8').slice(-QUOTED_LOG_BYTES)}`,
    );
  }
  return {
    pid: child.pid as number,
    async stop(signal = 'SIGKILL') {
      child.kill(signal);
      await exited;
    },
  };
}

/** Runs a script's `main`, and ends every program that it has started, however it ends. */
export async function runScript(main: () => Promise<void>): Promise<never> {
  // Dying of a signal would skip the exit handlers.
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
  await main().catch((error) => {
    console.error(messageOf(error));
    process.exitCode = 1;
  });
  process.exit();
}
