// What the adapter and its devices take of the memory. Shards import this, so it imports nothing.

/** Measured with the `fleet` workloads, and rounded up. */
export const BASE_MEMORY_BYTES = 150e6;
export const BYTES_PER_DEVICE = { plain: 8e3, tls: 45e3 };
/** Of the process's limit, or of one actor's heap. The rest is for the traffic of the devices that are connected. */
export const MEMORY_FULL = 0.85;
export const MIN_CONNECTION_LIMIT = 100;

export function connectionsForMemory(memoryBytes: number, usesTls: boolean): number {
  const fitting = (memoryBytes - BASE_MEMORY_BYTES) / BYTES_PER_DEVICE[usesTls ? 'tls' : 'plain'];
  return Math.max(MIN_CONNECTION_LIMIT, Math.floor(fitting));
}
