import { TICK_MS } from './deadlines.ts';
import type { Timed, TimerWheel } from './timer-wheel.ts';

/** In a shorter wait all packets keep their order, so that a PINGRESP shows that those before it have been taken. */
const PATIENCE_TICKS = 3;
/** MQTT.js is the least patient: it gives a PINGRESP half a keep-alive period. */
const PINGRESPS_PER_KEEP_ALIVE = 4;

export interface WaitingSession {
  readonly keepAliveSeconds: number;
  /** It waits, with packets in its backlog. */
  readonly holdsPackets: boolean;
  /** Acts on the PINGREQs and PUBACKs in the backlog. */
  overtake(): void;
  /** Sends a PINGRESP if the socket is not being read, as a PINGREQ may be stuck in it. */
  answerUnreadPing(): void;
}

/** Keeps a client from timing out while its packets are held back. */
export class LongWait implements Timed {
  dueAt = 0;
  hasBegun = false;
  readonly #session: WaitingSession;
  readonly #timers: TimerWheel;
  readonly #pingTicks: number;
  #pingAt = 0;

  constructor(session: WaitingSession, timers: TimerWheel) {
    this.#session = session;
    this.#timers = timers;
    const pingMs = (session.keepAliveSeconds * 1000) / PINGRESPS_PER_KEEP_ALIVE;
    this.#pingTicks = pingMs > 0 ? Math.ceil(pingMs / TICK_MS) : Number.POSITIVE_INFINITY;
  }

  /** Call whenever packets are held. */
  watch(): void {
    if (this.dueAt !== 0) return;
    const { ticks } = this.#timers;
    if (!this.hasBegun) this.#pingAt = ticks + this.#pingTicks;
    this.#timers.schedule(this, Math.min(ticks + PATIENCE_TICKS, this.#pingAt));
  }

  /** It samples, because behind a slow consumer one short wait follows another. */
  due(): void {
    const { ticks } = this.#timers;
    this.hasBegun = this.#session.holdsPackets;
    if (!this.hasBegun) return;
    if (ticks >= this.#pingAt) {
      this.#pingAt = ticks + this.#pingTicks;
      this.#session.answerUnreadPing();
    }
    this.watch();
    this.#session.overtake();
  }
}
