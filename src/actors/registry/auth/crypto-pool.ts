import type { Piscina } from 'piscina';
import { workerUrl } from '../../../util/worker-url.ts';
import type * as bcryptTasks from './bcrypt-tasks.ts';
import type * as certificateTasks from './crypto-tasks.ts';

/** By the name of their threads' entry file. */
interface Tasks {
  readonly bcrypt: typeof bcryptTasks;
  readonly crypto: typeof certificateTasks;
}

type InputOf<Task> = Task extends (input: infer Input) => unknown ? Input : never;
type OutputOf<Task> = Task extends (input: never) => infer Output ? Awaited<Output> : never;

const THREAD_IDLE_MS = 30_000;

/** Threads for checks that would stall an actor. Nothing is loaded or started before the first one. */
export class CryptoPool<Kind extends keyof Tasks = 'crypto'> {
  readonly threads: number;
  readonly #kind: Kind;
  #pool: Promise<Piscina> | undefined;
  #closed = false;

  constructor(kind: Kind, threads: number) {
    this.#kind = kind;
    this.threads = Math.ceil(threads);
  }

  async run<Name extends keyof Tasks[Kind] & string>(
    name: Name,
    task: InputOf<Tasks[Kind][Name]>,
  ): Promise<OutputOf<Tasks[Kind][Name]>> {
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
    const filename = workerUrl(this.#kind).href;
    return new Piscina({
      filename,
      minThreads: 0,
      maxThreads: this.threads,
      idleTimeout: THREAD_IDLE_MS,
      recordTiming: false,
    });
  }
}
