/** `tunings` is Mosquitto with other settings. */
export type Product = 'mooring' | 'mosquitto' | 'tunings' | 'rabbitmq' | 'hono';

export interface Workload {
  readonly name: string;
  readonly title: string;
  /** A `fleet` joins and then reports. `idle` and `storm` only connect: a few at a time, or all at once. */
  readonly kind: 'fleet' | 'messages' | 'commands' | 'idle' | 'storm';
  readonly products: readonly Product[];
  readonly connections: number;
  readonly tenants: number;
  readonly tls: boolean;
  /** Every TLS handshake resumes a session. */
  readonly resumes?: boolean;
  readonly qos: 0 | 1;
  readonly payloadBytes: number;
  /** Unanswered messages on each connection that is sending. */
  readonly inFlight: number;
  /** Only so many connections keep messages in flight at any time. All take turns, unless there is a `rate`. */
  readonly sending?: number;
  /** Messages per second, whatever the answers, from the connections other than those `sending`. */
  readonly rate?: number;
  /** Each connection is a gateway, and publishes for so many devices in turn. */
  readonly devices?: number;
  /** Messages have a content type and a payload format indicator. */
  readonly mqtt5?: boolean;
  /** Payloads are Protobuf, and arrive as JSON. */
  readonly protobuf?: boolean;
  /** In place of `telemetry`. The tenant then has 64 topic rules. */
  readonly topic?: string;
  /** Of all the registry's answers, which then come from the computed registry. Unset: the bundled one answers. */
  readonly maxAgeSeconds?: number | undefined;
  /** About devices of the same tenant that are not connected. */
  readonly notificationsPerSecond?: number;
  /** What takes an adapter's messages in place of the benchmark's own AMQP server. */
  readonly network?: 'rhea' | 'kafka';
  /** The server settles before each reading of its RSS. */
  readonly measuresMemory?: boolean;
  /** Tracing is on, and records this part of all traces. */
  readonly tracedRatio?: number;
  /** For Mooring. */
  readonly settings?: Readonly<Record<string, string>>;
}

export const TENANT = 'DEFAULT_TENANT';
export const GATEWAY = 'load-1';
export const REPORT_INTERVAL_SECONDS = 5;
export const TOPIC_RULES = Array.from({ length: 64 }, (_, at) => ({
  publish: `tele/+/${at === 63 ? 'SENSOR' : at}`,
  as: 'telemetry',
}));

const MAX_AGE_SECONDS = 300;
const ALL: Product[] = ['mooring', 'mosquitto', 'tunings', 'rabbitmq', 'hono'];
const PAIR: Product[] = ['mooring', 'mosquitto'];
const PIPELINED = { connections: 100, inFlight: 32 };
const BESIDE_RULES = { ...PIPELINED, maxAgeSeconds: MAX_AGE_SECONDS };
const MEMORY = { measuresMemory: true, products: PAIR };
const ONE_GATEWAY = { connections: 1, inFlight: 256 };

function workload(name: string, title: string, shape: Partial<Workload>): Workload {
  const usual = { connections: 1000, tenants: 1, tls: false, qos: 1, payloadBytes: 128, inFlight: 1 } as const;
  return { name, title, kind: 'messages', products: ['mooring'], ...usual, ...shape };
}

function fleet(name: string, title: string, shape: Partial<Workload>): Workload {
  const { connections = 10_000 } = shape;
  const usual = { connections, rate: connections / REPORT_INTERVAL_SECONDS, maxAgeSeconds: MAX_AGE_SECONDS };
  return workload(name, title, { kind: 'fleet', ...usual, ...shape });
}

export function withoutDelay(paced: Workload): Workload {
  const settings = { ...paced.settings, MOORING_MAX_BATCH_DELAY: '0' };
  return { ...paced, name: `${paced.name}-no-delay`, title: 'The same, never waiting to fill a batch', settings };
}

const FLEET = fleet('fleet', '10,000 subscribed devices, each reporting every 5 s', {});

/** The quiet devices send enough that by themselves they would be gathered. */
export const GATEWAYS_IN_FLEET: readonly Workload[] = [1, 20].map((inFlight) =>
  workload(`busy-gateway-${inFlight}`, `A gateway with ${inFlight} in flight, beside 2,000 quiet devices`, {
    connections: 2001,
    rate: 1000,
    sending: 1,
    inFlight,
  }),
);

export const WORKLOADS: readonly Workload[] = [
  { ...FLEET, products: [...PAIR, 'tunings', 'hono'] },
  withoutDelay(FLEET),
  fleet('fleet-mqtt5', 'MQTT 5 with a content type and payload format', { mqtt5: true, products: PAIR }),
  fleet('fleet-expiring', "The registry's answers last 2 s", { maxAgeSeconds: 2, products: ['mooring', 'hono'] }),
  fleet('fleet-notified', '500 notifications a second about other devices', {
    notificationsPerSecond: 500,
    settings: { MOORING_REGISTRY_NOTIFICATIONS: 'true' },
  }),
  fleet('fleet-status', "The bundled registry answers, and is told the devices' status", { maxAgeSeconds: undefined }),
  fleet('fleet-traced', 'The fleet with 1% of its traces recorded', { tracedRatio: 0.01 }),
  fleet('fleet-memory', '15,000 devices', { ...MEMORY, connections: 15_000 }),
  fleet('fleet-tls-memory', '8,000 devices over TLS', { ...MEMORY, connections: 8000, tls: true }),
  fleet('fleet-tls-resumed', 'The same, resuming TLS sessions', {
    products: PAIR,
    connections: 8000,
    tls: true,
    resumes: true,
  }),
  workload('pipelined', '100 connections, 32 in flight each', { ...PIPELINED, products: ALL }),
  workload('pipelined-rhea', 'The same to a plain rhea receiver', { ...PIPELINED, network: 'rhea' }),
  workload('pipelined-traced', 'The same with 1% of the traces recorded', { ...PIPELINED, tracedRatio: 0.01 }),
  workload('kafka', 'The same to Kafka', { ...PIPELINED, network: 'kafka', maxAgeSeconds: MAX_AGE_SECONDS }),
  workload('protobuf', 'The same, mapped from Protobuf to JSON', {
    ...PIPELINED,
    protobuf: true,
    maxAgeSeconds: MAX_AGE_SECONDS,
  }),
  workload('topic-t', 'The same on the topic t', { ...BESIDE_RULES, topic: 't' }),
  workload('topic-rule', 'The same by the last of 64 topic rules', { ...BESIDE_RULES, topic: 'tele/plug/SENSOR' }),
  workload('lockstep', '1,000 connections, 1 in flight each', { products: ALL }),
  workload('tenants-1000', 'The same in 1,000 tenants', { tenants: 1000 }),
  workload('paced', '5,000 msg/s over 100 connections', { connections: 100, rate: 5000, products: [...PAIR, 'hono'] }),
  workload('connections-1500', '1,500 connections, 1,000 sending at a time', { connections: 1500, sending: 1000 }),
  workload('connections-15000', '15,000 connections, 1,000 sending at a time', { connections: 15_000, sending: 1000 }),
  workload('gateway-10', 'A gateway with 10 devices, 256 in flight', { ...ONE_GATEWAY, devices: 10 }),
  workload('gateway-10000', 'A gateway with 10,000 devices, 256 in flight', { ...ONE_GATEWAY, devices: 10_000 }),
  ...GATEWAYS_IN_FLEET.flatMap((paced) => [paced, withoutDelay(paced)]),
  workload('qos0', 'QoS 0: 100 connections, 32 at a time', { ...PIPELINED, qos: 0, products: PAIR }),
  workload('large', '16 KB: 100 connections, 1 in flight each', {
    connections: 100,
    payloadBytes: 16_384,
    products: PAIR,
  }),
  workload('tls', 'TLS: 1,000 connections, 1 in flight each', { tls: true, products: PAIR }),
  workload('commands', 'Command round trips: 100 devices, 1 in flight each', { kind: 'commands', connections: 100 }),
  workload('storm', '15,000 devices at once', { kind: 'storm', connections: 15_000 }),
  workload('idle', '15,000 idle connections', { kind: 'idle', connections: 15_000, ...MEMORY }),
  workload('tls-idle', '3,000 idle TLS connections', { kind: 'idle', connections: 3000, tls: true, ...MEMORY }),
];

/** For a quick trial of the benchmark itself. Each device of a fleet keeps its pace. */
export function withAtMost(limit: number, full: Workload): Workload {
  const connections = Math.min(limit, full.connections);
  const rate = full.kind === 'fleet' ? connections / REPORT_INTERVAL_SECONDS : full.rate;
  return { ...full, connections, rate };
}

export interface Login {
  readonly username: string;
  readonly password: string;
}

export interface Device extends Login {
  readonly id: string;
  readonly tenant: string;
}

/** One for each connection. */
export function devicesOf({ connections, tenants }: Workload): Device[] {
  return Array.from({ length: connections }, (_, index) =>
    deviceAt(index, tenants === 1 ? TENANT : `tenant-${(index % tenants) + 1}`),
  );
}

export function deviceAt(index: number, tenant = TENANT): Device {
  const id = `load-${index + 1}`;
  return { id, tenant, username: `${id}@${tenant}`, password: passwordOf(id) as string };
}

/** Each device has its own. Undefined for an id that is none of theirs. */
export function passwordOf(deviceId: string): string | undefined {
  return /^load-\d+$/.test(deviceId) ? deviceId.replace('load', 'secret') : undefined;
}

/** It names the device, so that a broker too has a subscription of its own for each. */
export function commandFilterOf({ tenant, id }: Device): string {
  return `command/${tenant}/${id}/req/#`;
}

/** Of one length, so that topics do not grow with their number. */
export function edgeDevicesOf({ devices = 0 }: Workload): string[] {
  return Array.from({ length: devices }, (_, index) => `edge-${String(index).padStart(5, '0')}`);
}
