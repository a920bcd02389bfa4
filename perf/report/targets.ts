import { HONO } from '../servers/hono.ts';
import { ACKNOWLEDGED_TUNINGS } from '../servers/mosquitto.ts';
import type { Contender } from '../servers/server.ts';
import type { Figure } from '../trials/figures.ts';
import { median, type Results, rounded, summarize, table } from './results.ts';

interface Target {
  readonly title: string;
  /** Lower is better. NaN if it was not measured. */
  readonly value: number;
  readonly must: number;
  readonly aim?: number;
  show(value: number): string;
}

/** What a scaling ratio may be and still count as flat. */
const FLAT = 1.1;

const PEERS = { Mosquitto: ACKNOWLEDGED_TUNINGS, Hono: [HONO] };

const fraction = (value: number): string => (value < 1 ? `1/${rounded(1 / value)}` : times(value));
const times = (value: number): string => `${rounded(value)}x`;

function targetsOf(results: Results): Target[] {
  const ours = (workload: string, figure: Figure = 'cpuUs'): number => median(results, workload, 'mooring', figure);
  const cheapest = (workload: string, peers: readonly Contender[]): number =>
    Math.min(...peers.flatMap(({ name }) => summarize(results, workload, name, 'cpuUs')?.median ?? []));
  const cpuAgainst = (peer: keyof typeof PEERS, workload: string, must: number, aim: number): Target => ({
    title: `\`${workload}\`: CPU per message, against ${peer}`,
    // Against nobody, the minimum is infinite.
    value: ours(workload) / cheapest(workload, PEERS[peer]) || Number.NaN,
    must: 1 / must,
    aim: 1 / aim,
    show: fraction,
  });
  const scaling = (range: string, from: string, to: string): Target => ({
    title: `CPU per message, from ${range}`,
    value: ours(to) / ours(from),
    must: 1.5,
    aim: FLAT,
    show: times,
  });
  return [
    cpuAgainst('Mosquitto', 'pipelined', 5, 10),
    cpuAgainst('Mosquitto', 'lockstep', 1.2, 1.5),
    cpuAgainst('Hono', 'pipelined', 2, 5),
    cpuAgainst('Hono', 'lockstep', 2, 5),
    {
      title: '`idle`: RSS per connection',
      value: ours('idle', 'kbPerConnection'),
      must: 7,
      aim: 3,
      show: (value) => `${rounded(value)} KB`,
    },
    {
      title: '`paced`: p99 latency, against Mosquitto',
      value: ours('paced', 'p99Ms') / median(results, 'paced', 'mosquitto', 'p99Ms'),
      must: 3,
      aim: 1,
      show: times,
    },
    {
      title: '`storm`: refusals in the worst round',
      value: summarize(results, 'storm', 'mooring', 'refused')?.max ?? Number.NaN,
      must: 0,
      show: String,
    },
    scaling('1,500 to 15,000 connections', 'connections-1500', 'connections-15000'),
    scaling('1 to 1,000 tenants', 'lockstep', 'tenants-1000'),
    scaling('10 to 10,000 devices of a gateway', 'gateway-10', 'gateway-10000'),
  ];
}

function verdictOf({ value, must, aim }: Target): string {
  if (Number.isNaN(value)) return 'not measured';
  if (value > must) return '**missed**';
  return aim !== undefined && value <= aim ? 'aim met' : 'met';
}

export function targetTable(results: Results): string {
  const rows = targetsOf(results).map((target) => {
    const cells = [target.value, target.must, target.aim ?? Number.NaN];
    return [target.title, ...cells.map((value) => (Number.isNaN(value) ? '' : target.show(value))), verdictOf(target)];
  });
  return table(['Target', 'Measured', 'Must reach', 'Aim', 'Verdict'], rows);
}
