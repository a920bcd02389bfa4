import type { ProducerSequence } from './record-batch.ts';

const MAX_EPOCH = 0x7ffe;
/** Well short of where Kafka's sequence numbers wrap round. */
const MAX_SEQUENCE = 2 ** 30;

/**
 * Numbers the records of an idempotent producer. A broker acknowledges, without storing it, a batch whose numbers it
 * has seen; so no number is ever given out twice, and the only way back to 0 is a new epoch.
 */
export class Sequences {
  #producerId: bigint | undefined;
  #epoch = 0;
  readonly #next = new Map<string, number>();

  get needsProducerId(): boolean {
    return this.#producerId === undefined;
  }

  begin(producerId: bigint, epoch: number): void {
    this.#producerId = producerId;
    this.#epoch = epoch;
    this.#next.clear();
  }

  /** Undefined while there is no producer id. */
  take(partition: string, count: number): ProducerSequence | undefined {
    if ((this.#next.get(partition) ?? 0) > MAX_SEQUENCE) this.newEpoch();
    if (this.#producerId === undefined) return undefined;
    const sequence = this.#next.get(partition) ?? 0;
    this.#next.set(partition, sequence + count);
    return { producerId: this.#producerId, epoch: this.#epoch, sequence };
  }

  /** A batch will not be sent again. That leaves a gap, which a broker tolerates only between epochs. */
  abandon({ producerId, epoch }: ProducerSequence): void {
    if (producerId === this.#producerId && epoch === this.#epoch) this.newEpoch();
  }

  newEpoch(): void {
    this.#next.clear();
    if (++this.#epoch > MAX_EPOCH) this.#producerId = undefined;
  }
}
