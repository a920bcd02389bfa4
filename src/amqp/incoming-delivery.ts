import type { Settlement } from './outcome.ts';

const NOTHING = Buffer.alloc(0);

export interface Delivery {
  readonly bytes: Buffer;
  /** Its link has ended, so no outcome can reach the peer any more. */
  readonly isLost: boolean;
  /** For a delivery that is kept long: its bytes may be a view of much larger input. */
  copyBytes(): void;
  /** Only the first call counts. */
  settle(this: Delivery, settlement: Settlement): void;
}

interface Settler {
  readonly state: string;
  settle(deliveryId: number | undefined, settlement: Settlement): void;
}

/** A message that arrives in one frame or in several. */
export class IncomingDelivery implements Delivery {
  /** Until it is complete, those of its first frame. */
  bytes: Buffer = NOTHING;
  size = 0;
  #chunks: Buffer[] | undefined = undefined;
  #link: Settler | undefined;
  #id: number | undefined;

  constructor(link: Settler, id: number) {
    this.#link = link;
    this.#id = id;
  }

  get isLost(): boolean {
    return this.#link?.state === 'closed';
  }

  copyBytes(): void {
    if (this.bytes.buffer.byteLength > this.bytes.length) this.bytes = Buffer.from(new Uint8Array(this.bytes).buffer);
  }

  add(payload: Buffer | undefined, presettled: boolean): void {
    if (presettled) this.#id = undefined;
    if (payload === undefined) return;
    if (this.size === 0) this.bytes = payload;
    else if (this.#chunks === undefined) this.#chunks = [this.bytes, payload];
    else this.#chunks.push(payload);
    this.size += payload.length;
  }

  complete(): Delivery {
    if (this.#chunks !== undefined) this.bytes = Buffer.concat(this.#chunks);
    this.#chunks = undefined;
    return this;
  }

  settle(settlement: Settlement): void {
    const link = this.#link;
    this.#link = undefined;
    link?.settle(this.#id, settlement);
  }
}
