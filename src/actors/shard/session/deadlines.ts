import { type Failure, failure } from '../../../hono/failure.ts';

/** How often the shard's timer wheel ticks. Ticks time every deadline, so a stalled thread closes nobody. */
export const TICK_MS = 250;

const KEEP_ALIVE_GRACE = 1.5;
/** In a shorter wait all packets keep their order, so that a PINGRESP shows that those before it have been taken. */
const PATIENCE_TICKS = 3;
/** MQTT.js is the least patient: it gives a PINGRESP half a keep-alive period. */
const PINGRESPS_PER_KEEP_ALIVE = 4;
/** Fields hold this and not infinity, which is no small integer. */
const UNSET = -1;

const OVERDUE = {
  connect: failure('connect-timeout', 'no CONNECT in time'),
  packet: failure('packet-timeout', 'a packet was begun and not finished in time'),
  reading: failure('client-not-reading', 'the client does not read its socket'),
};
const SILENT = failure('keep-alive-timeout', 'nothing was heard for one and a half keep-alive periods');

/**
 * One connection's deadlines. The client has two: its keep-alive, and the input that we wait for, at first its CONNECT.
 * The third is ours, and keeps the client from timing out while we hold its packets back.
 */
export class Deadlines {
  heardAt: number;
  keepAliveSeconds = 0;
  readonly #waitTicks: number;
  #waitingSince: number;
  #checkHoldAt = UNSET;
  #pingedAt = 0;
  #isLongHold = false;

  constructor(ticks: number, waitMs: number) {
    this.heardAt = this.#waitingSince = ticks;
    this.#waitTicks = Math.ceil(waitMs / TICK_MS);
  }

  /** The first tick at which one of them could be due. It is infinite if none runs. */
  get next(): number {
    return Math.min(this.#overdueAt, this.#silentAt, orNever(this.#checkHoldAt));
  }

  silentSeconds(ticks: number): number {
    return Math.floor(((ticks - this.heardAt) * TICK_MS) / 1000);
  }

  /** A wait that has begun is not restarted, so that trickling buys no time. */
  startWaiting(ticks: number): void {
    if (this.#waitingSince === UNSET) this.#waitingSince = ticks;
  }

  stopWaiting(): void {
    this.#waitingSince = UNSET;
  }

  /** `awaited` is what we may be waiting for the client to do. */
  missed(ticks: number, awaited: keyof typeof OVERDUE): Failure | undefined {
    if (ticks >= this.#overdueAt) return OVERDUE[awaited];
    if (ticks < this.#silentAt) return undefined;
    return awaited === 'reading' ? OVERDUE.reading : SILENT;
  }

  /** Call whenever packets are held. True once that has gone on for long. */
  hold(ticks: number): boolean {
    if (this.#checkHoldAt !== UNSET) return this.#isLongHold;
    if (!this.#isLongHold) this.#pingedAt = ticks;
    this.#checkHoldAt = Math.min(ticks + PATIENCE_TICKS, this.#pingAt);
    return this.#isLongHold;
  }

  /** It samples, because behind a slow consumer one short wait follows another. True if a PINGRESP is due. */
  checkHold(ticks: number, holdsPackets: boolean): boolean {
    if (ticks < orNever(this.#checkHoldAt)) return false;
    this.#checkHoldAt = UNSET;
    this.#isLongHold = holdsPackets;
    if (!holdsPackets || ticks < this.#pingAt) return false;
    this.#pingedAt = ticks;
    return true;
  }

  get #overdueAt(): number {
    return orNever(this.#waitingSince) + this.#waitTicks + 1;
  }

  get #silentAt(): number {
    return this.heardAt + this.#keepAliveTicks(KEEP_ALIVE_GRACE) + 1;
  }

  get #pingAt(): number {
    return this.#pingedAt + this.#keepAliveTicks(1 / PINGRESPS_PER_KEEP_ALIVE);
  }

  #keepAliveTicks(periods: number): number {
    return Math.ceil((this.keepAliveSeconds * 1000 * periods) / TICK_MS) || Number.POSITIVE_INFINITY;
  }
}

function orNever(tick: number): number {
  return tick === UNSET ? Number.POSITIVE_INFINITY : tick;
}
