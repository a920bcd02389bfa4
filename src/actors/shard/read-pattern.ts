import { JOIN_SLACK_MS } from '../../runtime/pacer.ts';

/** In one tick. With fewer, a batch would hold too few messages to save anything. */
const MIN_CONNECTIONS = 100;
/** Clients that send more often than this are waiting for their answers, and a delay would slow them. */
const MAX_READS_PER_CONNECTION = 4;
/** Clients that join one after another are not a crowd, however fast they are. */
const MIN_LOGINS_AT_ONCE = 8;

/** Less than half of what a read and a write take, so that busy clients would wait as long for each other. */
const SLACK_PER_BUSY_CONNECTION_MS = 0.004;
/** With fewer, the wait would be too short to pay for a sleep. */
const MIN_BUSY_CONNECTIONS = 400;

/** Tells input that is worth gathering from that of clients whom a delay would slow. */
export class ReadPattern {
  #reads = 0;
  #connections = 0;
  #crowdedLogins = 0;
  /** Connections that were heard in the tick before as well. */
  #regulars = 0;
  #busySlackMs = 0;
  #lastTick: 'few' | 'many-quiet' | 'many-busy' | 'many-joining' = 'few';

  get isQuiet(): boolean {
    return this.#lastTick === 'many-quiet';
  }

  /** `silentTicks`: since the connection's last read. */
  count(silentTicks: number): void {
    this.#reads++;
    if (silentTicks > 0) this.#connections++;
    if (silentTicks === 1) this.#regulars++;
  }

  countLogin(underWay: number): void {
    if (underWay >= MIN_LOGINS_AT_ONCE) this.#crowdedLogins++;
  }

  endTick(): void {
    if (this.#makeUpTheReads(this.#connections)) this.#lastTick = 'many-quiet';
    else if (this.#makeUpTheReads(this.#connections + this.#crowdedLogins)) this.#lastTick = 'many-joining';
    else this.#lastTick = this.#connections < MIN_CONNECTIONS ? 'few' : 'many-busy';
    this.#busySlackMs = this.#regulars < MIN_BUSY_CONNECTIONS ? 0 : this.#regulars * SLACK_PER_BUSY_CONNECTION_MS;
    this.#reads = this.#connections = this.#regulars = this.#crowdedLogins = 0;
  }

  /** How long input can wait. Busy clients are held only while they also wait for a consumer or each other. */
  slackMs(consumerSlackMs: number): number {
    if (this.#lastTick === 'many-busy') return Math.max(consumerSlackMs, this.#busySlackMs);
    if (this.#lastTick === 'many-joining') return JOIN_SLACK_MS;
    return this.isQuiet ? Number.POSITIVE_INFINITY : 0;
  }

  #makeUpTheReads(clients: number): boolean {
    return clients >= MIN_CONNECTIONS && this.#reads <= clients * MAX_READS_PER_CONNECTION;
  }
}
