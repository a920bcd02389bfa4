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
export type Debt = keyof typeof OVERDUE;

/** One connection's two deadlines: its keep-alive, and whatever it owes us. A new connection owes its CONNECT. */
export class Deadlines {
  heardAt: number;
  #owingSince: number;
  #keepAliveTicks = 0;

  constructor(ticks: number) {
    this.heardAt = this.#owingSince = ticks;
  }

  startKeepAlive(seconds: number): void {
    this.#keepAliveTicks = ticksIn(seconds * 1000 * KEEP_ALIVE_GRACE);
  }

  /** An older debt keeps its date, so that trickling buys no time. */
  owes(ticks: number): void {
    if (this.#owingSince === NEVER) this.#owingSince = ticks;
  }

  paid(): void {
    this.#owingSince = NEVER;
  }

  missed(ticks: number, debt: Debt, debtTimeoutMs: number): Failure | undefined {
    if (this.#owingSince !== NEVER && ticks - this.#owingSince > ticksIn(debtTimeoutMs)) return OVERDUE[debt];
    if (this.#keepAliveTicks === 0 || ticks - this.heardAt <= this.#keepAliveTicks) return undefined;
    return debt === 'reading' ? OVERDUE.reading : SILENT;
  }
}

function ticksIn(milliseconds: number): number {
  return Math.ceil(milliseconds / TICK_MS);
}
