import { JOIN_SLACK_MS } from '../../runtime/pacer.ts';

/** In one tick. With fewer, a batch would hold too few messages to save anything. */
const MIN_CONNECTIONS = 100;
/** Clients that send more often than this are waiting for their answers, and a delay would slow them. */
const MAX_READS_PER_CONNECTION = 4;
/** Clients that join one after another are not a crowd, however fast they are. */
const MIN_LOGINS_AT_ONCE = 8;

/** Tells input that is worth gathering from that of clients whom a delay would slow. */
export class ReadPattern {
  #reads = 0;
  #connections = 0;
  #crowdedLogins = 0;
  #lastTick: 'few' | 'many-quiet' | 'many-busy' | 'many-joining' = 'few';

  get isQuiet(): boolean {
    return this.#lastTick === 'many-quiet';
  }

  count(isFirstInTick: boolean): void {
    this.#reads++;
    if (isFirstInTick) this.#connections++;
  }

  countLogin(underWay: number): void {
    if (underWay >= MIN_LOGINS_AT_ONCE) this.#crowdedLogins++;
  }

  endTick(): void {
    if (this.#makeUpTheReads(this.#connections)) this.#lastTick = 'many-quiet';
    else if (this.#makeUpTheReads(this.#connections + this.#crowdedLogins)) this.#lastTick = 'many-joining';
    else this.#lastTick = this.#connections < MIN_CONNECTIONS ? 'few' : 'many-busy';
    this.#reads = this.#connections = this.#crowdedLogins = 0;
  }

  /** How long input can wait. Busy clients lose nothing while their messages would wait for a consumer anyway. */
  slackMs(consumerSlackMs: number): number {
    if (this.#lastTick === 'many-busy') return consumerSlackMs;
    if (this.#lastTick === 'many-joining') return JOIN_SLACK_MS;
    return this.isQuiet ? Number.POSITIVE_INFINITY : 0;
  }

  #makeUpTheReads(clients: number): boolean {
    return clients >= MIN_CONNECTIONS && this.#reads <= clients * MAX_READS_PER_CONNECTION;
  }
}
