import { availableParallelism } from 'node:os';
import type { Piscina } from 'piscina';
import { workerUrl } from '../../../util/worker-url.ts';
import type * as tasks from './crypto-tasks.ts';

type Tasks = typeof tasks;

const MAX_THREADS = 8;
const THREAD_IDLE_MS = 30_000;

/** Threads for checks that would stall an actor. Nothing is loaded or started before the first one. */
export class CryptoPool {
  readonly threads: number;
  #pool: Promise<Piscina> | undefined;
  #closed = false;

  /** All `pools` together get half of the cores, so that a storm of logins leaves room for the connected devices. */
  constructor(pools = 1) {
    this.threads = Math.ceil(Math.min(MAX_THREADS, availableParallelism() / 2) / pools);
  }

  async run<Name extends keyof Tasks>(
    name: Name,
    task: Parameters<Tasks[Name]>[0],
  ): Promise<Awaited<ReturnType<Tasks[Name]>>> {
    if (this.#closed) throw new Error('the adapter is stopping');
    this.#pool ??= this.#start();
    return (await this.#pool).run(task, { name });
  }

  async close(): Promise<void> {
    this.#closed = true;
    await (await this.#pool)?.destroy();
  }

  async #start(): Promise<Piscina> {
    const { Piscina } = await import('piscina');
    const filename = workerUrl('crypto').href;
    return new Piscina({
      filename,
      minThreads: 0,
      maxThreads: this.threads,
      idleTimeout: THREAD_IDLE_MS,
      recordTiming: false,
    });
  }
}
