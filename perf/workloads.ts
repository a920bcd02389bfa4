/** `tunings` is Mosquitto with other settings. */
export type Product = 'mooring' | 'mosquitto' | 'tunings' | 'rabbitmq' | 'hono';

export interface Workload {
  readonly name: string;
  readonly title: string;
  /** `idle` and `storm` only connect: a few at a time, or all at once. */
  readonly kind: 'messages' | 'commands' | 'idle' | 'storm';
  readonly products: readonly Product[];
  readonly connections: number;
  readonly tenants: number;
  readonly tls: boolean;
  readonly qos: 0 | 1;
  readonly payloadBytes: number;
  /** Unanswered messages on each connection that is sending. */
  readonly inFlight: number;
  /** Only so many connections are sending at any time, and all take turns. */
  readonly sending?: number;
  /** Messages per second, whatever the answers. It replaces `inFlight`. */
  readonly rate?: number;
  /** Each connection is a gateway, and publishes for so many devices in turn. */
  readonly devices?: number;
}

export const TENANT = 'DEFAULT_TENANT';
export const GATEWAY = 'load-1';

const ALL: Product[] = ['mooring', 'mosquitto', 'tunings', 'rabbitmq', 'hono'];
const PAIR: Product[] = ['mooring', 'mosquitto'];
const PIPELINED = { connections: 100, inFlight: 32 };
const ONE_GATEWAY = { connections: 1, inFlight: 256 };

function workload(name: string, title: string, shape: Partial<Workload>): Workload {
  const usual = { connections: 1000, tenants: 1, tls: false, qos: 1, payloadBytes: 128, inFlight: 1 } as const;
  return { name, title, kind: 'messages', products: ['mooring'], ...usual, ...shape };
}

export const WORKLOADS: readonly Workload[] = [
  workload('pipelined', '100 connections, 32 in flight each', { ...PIPELINED, products: ALL }),
  workload('lockstep', '1,000 connections, 1 in flight each', { products: ALL }),
  workload('tenants-1000', 'The same in 1,000 tenants', { tenants: 1000 }),
  workload('paced', '5,000 msg/s over 100 connections', { connections: 100, rate: 5000, products: [...PAIR, 'hono'] }),
  workload('connections-1500', '1,500 connections, 1,000 sending at a time', { connections: 1500, sending: 1000 }),
  workload('connections-15000', '15,000 connections, 1,000 sending at a time', { connections: 15_000, sending: 1000 }),
  workload('gateway-10', 'A gateway with 10 devices, 256 in flight', { ...ONE_GATEWAY, devices: 10 }),
  workload('gateway-10000', 'A gateway with 10,000 devices, 256 in flight', { ...ONE_GATEWAY, devices: 10_000 }),
  workload('qos0', 'QoS 0: 100 connections, 32 at a time', { ...PIPELINED, qos: 0, products: PAIR }),
  workload('large', '16 KB: 100 connections, 1 in flight each', {
    connections: 100,
    payloadBytes: 16_384,
    products: PAIR,
  }),
  workload('tls', 'TLS: 1,000 connections, 1 in flight each', { tls: true, products: PAIR }),
  workload('commands', 'Command round trips: 100 devices, 1 in flight each', { kind: 'commands', connections: 100 }),
  workload('storm', '15,000 devices at once', { kind: 'storm', connections: 15_000 }),
  workload('idle', '15,000 idle connections', { kind: 'idle', connections: 15_000, products: PAIR }),
  workload('tls-idle', '3,000 idle TLS connections', { kind: 'idle', connections: 3000, tls: true, products: PAIR }),
];

export interface Login {
  readonly username: string;
  readonly password: string;
}

export interface Device extends Login {
  readonly id: string;
  readonly tenant: string;
}

/** One for each connection, each with a password of its own. */
export function devicesOf({ connections, tenants }: Workload): Device[] {
  return Array.from({ length: connections }, (_, index) => {
    const [id, tenant] = [`load-${index + 1}`, tenants === 1 ? TENANT : `tenant-${(index % tenants) + 1}`];
    return { id, tenant, username: `${id}@${tenant}`, password: `secret-${index + 1}` };
  });
}

/** Of one length, so that topics do not grow with their number. */
export function edgeDevicesOf({ devices = 0 }: Workload): string[] {
  return Array.from({ length: devices }, (_, index) => `edge-${String(index).padStart(5, '0')}`);
}
