/** `tunings` is Mosquitto with other settings. */
export type Product = 'mooring' | 'mosquitto' | 'tunings' | 'hono';

export interface Workload {
  readonly name: string;
  /**
   * A `fleet` joins and then reports. `joins` ends after the joins, and `reconnect` then kills the server. `busy`
   * connections send as fast as they are answered.
   */
  readonly kind: 'fleet' | 'joins' | 'reconnect' | 'busy';
  readonly products: readonly Product[];
  readonly connections: number;
  readonly tls?: boolean;
  /** Between the reports of one device in a fleet. */
  readonly intervalSeconds?: number;
  /** Unanswered messages on each busy connection. */
  readonly inFlight?: number;
  /** After the loss of their server, devices connect without waiting for each other. */
  readonly allAtOnce?: boolean;
  /** The server settles before each reading of its RSS. */
  readonly measuresMemory?: boolean;
  /** The registry's database, in place of SQLite. */
  readonly postgres?: boolean;
  /** Takes the messages, in place of the benchmark's own AMQP server. */
  readonly kafka?: boolean;
  /** For Mooring. */
  readonly settings?: Readonly<Record<string, string>>;
}

export const TENANT = 'DEFAULT_TENANT';
export const PAYLOAD_BYTES = 128;

const ALL: Product[] = ['mooring', 'mosquitto', 'tunings', 'hono'];
const PAIR: Product[] = ['mooring', 'mosquitto'];
const ALONE: Product[] = ['mooring'];
const DEVICES = 10_000;
const DENSE = { kind: 'fleet', connections: DEVICES, intervalSeconds: 1 } as const;
const QUIET = { kind: 'fleet', connections: DEVICES, intervalSeconds: 5, measuresMemory: true } as const;
const PIPELINED = { kind: 'busy', connections: 100, inFlight: 32 } as const;

export const WORKLOADS: readonly Workload[] = [
  { name: 'fleet', ...DENSE, products: ALL },
  { name: 'fleet-no-delay', ...DENSE, products: ALONE, settings: { MOORING_MAX_BATCH_DELAY: '0' } },
  { name: 'fleet-quiet', ...QUIET, products: PAIR },
  { name: 'fleet-tls', ...QUIET, products: PAIR, tls: true },
  { name: 'joins-postgres', kind: 'joins', connections: DEVICES, products: ALONE, postgres: true },
  { name: 'reconnect', kind: 'reconnect', connections: DEVICES, products: PAIR, allAtOnce: true },
  { name: 'reconnect-in-turn', kind: 'reconnect', connections: DEVICES, products: PAIR },
  { name: 'pipelined', ...PIPELINED, products: ALL },
  { name: 'lockstep', kind: 'busy', connections: 1000, inFlight: 1, products: ALL },
  { name: 'kafka', ...PIPELINED, products: ALONE, kafka: true },
];

export interface Login {
  readonly username: string;
  readonly password: string;
}

export interface Device extends Login {
  readonly id: string;
}

/** One for each connection. */
export function devicesOf({ connections }: Pick<Workload, 'connections'>): Device[] {
  return Array.from({ length: connections }, (_, index) => deviceAt(index));
}

export function deviceAt(index: number): Device {
  const id = `load-${index + 1}`;
  return { id, username: `${id}@${TENANT}`, password: passwordOf(id) as string };
}

/** Each device has its own. Undefined for an id that is none of theirs. */
export function passwordOf(deviceId: string): string | undefined {
  return /^load-\d+$/.test(deviceId) ? deviceId.replace('load', 'secret') : undefined;
}

/** It names the device, so that a broker too has a subscription of its own for each. */
export function commandFilterOf({ id }: Device): string {
  return `command/${TENANT}/${id}/req/#`;
}
