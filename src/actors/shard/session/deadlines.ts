import { type Failure, failure } from '../../../hono/failure.ts';

/** How often the host's clock ticks. Ticks time every deadline, so a jump of the wall clock closes nobody. */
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
  #waitingSince: number;
  #keepAliveTicks = 0;

  constructor(ticks: number) {
    this.heardAt = this.#waitingSince = ticks;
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

  missed(ticks: number, awaited: AwaitedInput, timeoutMs: number): Failure | undefined {
    if (this.#waitingSince !== NEVER && ticks - this.#waitingSince > ticksIn(timeoutMs)) return OVERDUE[awaited];
    if (this.#keepAliveTicks === 0 || ticks - this.heardAt <= this.#keepAliveTicks) return undefined;
    return awaited === 'reading' ? OVERDUE.reading : SILENT;
  }
}

function ticksIn(milliseconds: number): number {
  return Math.ceil(milliseconds / TICK_MS);
}
