import { type Failure, failure } from '../../../hono/failure.ts';

/** How often the shard's timer wheel ticks. Ticks time every deadline, so a stalled thread closes nobody. */
export const TICK_MS = 250;

const KEEP_ALIVE_GRACE = 1.5;
const NEVER = -1;

const OVERDUE = {
  connect: failure('connect-timeout', 'no CONNECT in time'),
  packet: failure('packet-timeout', 'a packet was begun and not finished in time'),
  reading: failure('client-not-reading', 'the client does not read its socket'),
};
const SILENT = failure('keep-alive-timeout', 'nothing was heard for one and a half keep-alive periods');

/** What we may be waiting for a client to do. */
export type AwaitedInput = keyof typeof OVERDUE;

/** One connection's two deadlines: its keep-alive, and the input that we wait for, at first its CONNECT. */
export class Deadlines {
  heardAt: number;
  readonly #waitTicks: number;
  #waitingSince: number;
  #keepAliveTicks = 0;

  constructor(ticks: number, waitMs: number) {
    this.heardAt = this.#waitingSince = ticks;
    this.#waitTicks = ticksIn(waitMs);
  }

  /** The first tick at which one of them could be missed. */
  get next(): number | undefined {
    const wait = this.#waitingSince === NEVER ? undefined : this.#waitingSince + this.#waitTicks + 1;
    if (this.#keepAliveTicks === 0) return wait;
    const keepAlive = this.heardAt + this.#keepAliveTicks + 1;
    return wait === undefined ? keepAlive : Math.min(wait, keepAlive);
  }

  get keepAliveSeconds(): number {
    return Math.round((this.#keepAliveTicks * TICK_MS) / 1000 / KEEP_ALIVE_GRACE);
  }

  silentSeconds(ticks: number): number {
    return Math.floor(((ticks - this.heardAt) * TICK_MS) / 1000);
  }

  startKeepAlive(seconds: number): void {
    this.#keepAliveTicks = ticksIn(seconds * 1000 * KEEP_ALIVE_GRACE);
  }

  /** A wait that has begun is not restarted, so that trickling buys no time. */
  startWaiting(ticks: number): void {
    if (this.#waitingSince === NEVER) this.#waitingSince = ticks;
  }

  stopWaiting(): void {
    this.#waitingSince = NEVER;
  }

  missed(ticks: number, awaited: AwaitedInput): Failure | undefined {
    if (this.#waitingSince !== NEVER && ticks - this.#waitingSince > this.#waitTicks) return OVERDUE[awaited];
    if (this.#keepAliveTicks === 0 || ticks - this.heardAt <= this.#keepAliveTicks) return undefined;
    return awaited === 'reading' ? OVERDUE.reading : SILENT;
  }
}

function ticksIn(milliseconds: number): number {
  return Math.ceil(milliseconds / TICK_MS);
}
