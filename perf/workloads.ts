export interface Workload {
  readonly name: string;
  /**
   * A `fleet` joins and then reports. `joins` ends after the joins, and `reconnect` then kills the server. `busy`
   * connections send as fast as they are answered.
   */
  readonly kind: 'fleet' | 'joins' | 'reconnect' | 'busy';
  readonly servers: readonly string[];
  readonly connections: number;
  readonly tls?: boolean;
  /** Between the reports of one device in a fleet. */
  readonly intervalSeconds?: number;
  /** Unanswered messages on each busy connection. */
  readonly inFlight?: number;
  /** The server has time to free what the joins took. */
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

const BUSY_SERVERS = ['mooring', 'mosquitto', 'mosquitto-inflight-20', 'hono'];
const DEVICES = 10_000;
const DENSE = { kind: 'fleet', connections: DEVICES, intervalSeconds: 1 } as const;
const QUIET = { kind: 'fleet', connections: DEVICES, intervalSeconds: 5, measuresMemory: true } as const;
const PIPELINED = { kind: 'busy', connections: 100, inFlight: 32 } as const;

export const WORKLOADS: readonly Workload[] = [
  { name: 'fleet', ...DENSE, servers: ['mooring', 'mosquitto', 'mosquitto-nodelay'] },
  { name: 'fleet-no-delay', ...DENSE, servers: ['mooring'], settings: { MOORING_MAX_BATCH_DELAY: '0' } },
  { name: 'fleet-quiet', ...QUIET, servers: ['mooring', 'mosquitto', 'hono'] },
  { name: 'fleet-tls', ...QUIET, servers: ['mooring', 'mosquitto'], tls: true },
  { name: 'joins-postgres', kind: 'joins', connections: DEVICES, servers: ['mooring'], postgres: true },
  {
    name: 'reconnect',
    kind: 'reconnect',
    connections: DEVICES,
    servers: ['mooring', 'mosquitto', 'mosquitto-in-turn'],
  },
  { name: 'pipelined', ...PIPELINED, servers: BUSY_SERVERS },
  { name: 'lockstep', kind: 'busy', connections: 1000, inFlight: 1, servers: BUSY_SERVERS },
  { name: 'kafka', ...PIPELINED, servers: ['mooring'], kafka: true },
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
