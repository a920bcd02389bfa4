// The few figures that the manual shows.
import { HONO } from '../servers/hono.ts';
import { ACKNOWLEDGED_TUNINGS } from '../servers/mosquitto.ts';
import type { Figure } from '../trials/figures.ts';
import { GATEWAYS_IN_FLEET, withoutDelay } from '../workloads.ts';
import { median, type Results, rounded, table } from './results.ts';

type Row = readonly [workload: string, title: string, figure: Figure];

const SERVERS = {
  Mooring: ['mooring'],
  Mosquitto: ACKNOWLEDGED_TUNINGS.map(({ name }) => name),
  RabbitMQ: ['rabbitmq'],
  Hono: [HONO.name],
};

const FLEET_ROWS: Row[] = [
  ['fleet', 'CPU per message, µs', 'cpuUs'],
  ['fleet', 'CPU per join, µs', 'joinCpuUs'],
  ['fleet', 'Median time to a PUBACK, ms', 'pubackP50Ms'],
  ['fleet', '99th percentile of that time, ms', 'pubackP99Ms'],
  ['fleet-no-delay', 'CPU per message without the batch delay, µs', 'cpuUs'],
  ['fleet-no-delay', 'Median time to a PUBACK without it, ms', 'pubackP50Ms'],
  ['fleet-expiring', 'CPU per message that needs the registry, µs', 'cpuUs'],
  ['fleet-traced', 'CPU per message with 1% traced, µs', 'cpuUs'],
  ['fleet-memory', 'Memory per device, KB', 'kbPerConnection'],
  ['fleet-tls-memory', 'Memory per device with TLS, KB', 'kbPerConnection'],
  ['fleet-tls-memory', 'CPU per message with TLS, µs', 'cpuUs'],
  ['fleet-tls-memory', 'CPU per join with TLS, µs', 'joinCpuUs'],
];

const BUSY_ROWS: Row[] = [
  ['pipelined', '100 connections, 32 messages in flight each', 'cpuUs'],
  ['pipelined-rhea', 'The same to a slower consumer, written with rhea', 'cpuUs'],
  ['pipelined-traced', 'The same with 1% traced', 'cpuUs'],
  ['kafka', 'The same to Kafka', 'cpuUs'],
  ['protobuf', 'The same, mapped from Protobuf to JSON', 'cpuUs'],
  ['lockstep', '1,000 connections, 1 in flight each', 'cpuUs'],
  ['tls', 'The same over TLS', 'cpuUs'],
  ['paced', '5,000 messages a second over 100 connections', 'cpuUs'],
  ['large', '16 KB payloads over 100 connections', 'cpuUs'],
  ['commands', 'A command and its response, for 100 devices', 'cpuUs'],
];

/** The best of a server's tunings. Every figure here is a cost. */
function cell(results: Results, [workload, , figure]: Row, tunings: string[]): string {
  const medians = tunings.map((server) => median(results, workload, server, figure)).filter(Number.isFinite);
  const hasFailed = results.trials.some(
    (trial) => 'error' in trial && trial.workload === workload && tunings.includes(trial.server),
  );
  if (medians.length === 0) return hasFailed ? 'failed' : '';
  return rounded(Math.min(...medians)) + (hasFailed ? ' (a round failed)' : '');
}

function comparison(results: Results, head: string, rows: Row[]): string {
  const servers = Object.entries(SERVERS).filter(([, tunings]) => rows.some((row) => cell(results, row, tunings)));
  return table(
    ['Workload', head, ...servers.map(([name]) => name)],
    rows.map((row) => [`\`${row[0]}\``, row[1], ...servers.map(([, tunings]) => cell(results, row, tunings))]),
  );
}

/** What the batch delay costs a client that waits for its answers. */
export function gatewayTable(results: Results): string {
  const rows = GATEWAYS_IN_FLEET.flatMap((workload) => {
    const rate = ({ name }: typeof workload): number => median(results, name, 'mooring', 'busyPerSecond');
    const [paced, unpaced] = [rate(workload), rate(withoutDelay(workload))];
    if (Number.isNaN(paced) && Number.isNaN(unpaced)) return [];
    return [[`\`${workload.name}\``, ...[workload.inFlight, paced, unpaced, paced / unpaced].map((n) => rounded(n))]];
  });
  return table(['Workload', 'In flight', "The gateway's messages/s", 'Without the batch delay', 'Ratio'], rows);
}

export function overviewOf(results: Results): Record<string, string> {
  const { startedAt, machine, versions, deviceLimit } = results;
  const programs = new Set(Object.values(versions));
  const cutDown = deviceLimit === undefined ? '' : ` **The workloads were cut down to ${deviceLimit} connections.**`;
  return {
    machine: `Measured on ${startedAt.slice(0, 10)}, on ${machine}, with ${[...programs].join('; ')}.${cutDown}`,
    fleet: comparison(results, 'Figure', FLEET_ROWS),
    busy: comparison(results, 'CPU per message in µs, for', BUSY_ROWS),
  };
}
