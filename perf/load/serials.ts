/** A set of messages' serial numbers, as one byte for each. */
export class Serials {
  size = 0;
  marks: Uint8Array = new Uint8Array(1024);

  add(serial: number): void {
    if (serial >= this.marks.length) {
      const grown = new Uint8Array(2 * serial);
      grown.set(this.marks);
      this.marks = grown;
    }
    if (this.marks[serial] === 0) this.size++;
    this.marks[serial] = 1;
  }
}

/** Compares identities: with counts, a duplicate or an unacknowledged message could stand in for a lost one. */
export function assertDelivered(acknowledged: Uint8Array, delivered: Uint8Array): void {
  const isLost = (mark: number, serial: number): boolean => mark === 1 && delivered[serial] !== 1;
  const first = acknowledged.findIndex(isLost);
  if (first === -1) return;
  throw new Error(`acknowledged but not delivered: ${acknowledged.filter(isLost).length}, first number ${first}`);
}
