import { writeSync } from 'node:fs';
import { Queue } from '../util/queue.ts';

const STDOUT = 1;
const MAX_BACKLOG_BYTES = 1024 * 1024;
/** A pipe keeps a write of this size in one piece. */
const ATOMIC_BYTES = 4096;
const RETRY_MS = 50;

/** Standard output for a thread that must go on whether or not anybody reads it. */
export class LogOutput {
  readonly #onDropped: (count: number) => void;
  readonly #backlog = new Queue<Buffer>();
  /** Lines of this tick, which share a write. */
  #gathered = '';
  #gatheredBytes = 0;
  #backlogBytes = 0;
  /** How much of the oldest piece is out already. */
  #written = 0;
  #dropped = 0;

  /** `onDropped` is called when the reader has caught up. */
  constructor(onDropped: (count: number) => void) {
    this.#onDropped = onDropped;
  }

  write(line: string): void {
    if (this.#backlogBytes >= MAX_BACKLOG_BYTES) {
      this.#dropped++;
      return;
    }
    const size = Buffer.byteLength(line);
    if (this.#gatheredBytes + size > ATOMIC_BYTES) this.#enqueue();
    if (this.#gatheredBytes === 0) process.nextTick(this.#enqueue);
    this.#gathered += line;
    this.#gatheredBytes += size;
  }

  readonly #enqueue = (): void => {
    if (this.#gatheredBytes === 0) return;
    const bytes = Buffer.from(this.#gathered);
    this.#gathered = '';
    this.#gatheredBytes = 0;
    this.#backlog.push(bytes);
    this.#backlogBytes += bytes.length;
    if (this.#backlog.length === 1) this.#flush();
  };

  // One piece at a time, so that the lines of several threads do not run into each other.
  readonly #flush = (): void => {
    for (let line = this.#backlog.peek(); line; line = this.#backlog.peek()) {
      try {
        while (this.#written < line.length) this.#written += writeSync(STDOUT, line, this.#written);
      } catch (error) {
        // Any other error, such as a closed pipe or a full disk, costs the piece.
        if ((error as NodeJS.ErrnoException).code === 'EAGAIN') {
          setTimeout(this.#flush, RETRY_MS).unref();
          return;
        }
      }
      this.#backlog.shift();
      this.#backlogBytes -= line.length;
      this.#written = 0;
    }
    const dropped = this.#dropped;
    this.#dropped = 0;
    if (dropped > 0) this.#onDropped(dropped);
  };
}
