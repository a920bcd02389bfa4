import { HONO } from '../servers/hono.ts';
import { BASELINE } from '../servers/mooring.ts';
import { ACKNOWLEDGED_TUNINGS } from '../servers/mosquitto.ts';
import type { Figure } from '../trials/figures.ts';
import { median, type Results, rounded, summarize } from './results.ts';
import { simulationTargets } from './simulation-targets.ts';
import { type Target, times, verdictTable } from './verdicts.ts';

/** How a figure is judged. */
interface Measure {
  readonly what: string;
  of(results: Results, workload: string, server: string): number;
  show(value: number): string;
}

type Row = readonly [workload: string, measure: Measure, must: number, aim?: number];

/** What a scaling ratio may be and still count as flat. */
const FLAT = 1.1;
/** What a command's round trip cost in the first release, on the machine of its figures. */
const FIRST_ROUND_TRIP_US = 334;

const PEERS = { Mosquitto: ACKNOWLEDGED_TUNINGS, Hono: [HONO], 'the baseline': [{ name: BASELINE }] };
const NAMES: Partial<Record<Figure, string>> = {
  cpuUs: 'CPU per message',
  joinCpuUs: 'CPU per join',
  p99Ms: 'p99 latency',
  pubackP50Ms: 'p50 to PUBACK',
  pubackP99Ms: 'p99 to PUBACK',
  kbPerConnection: 'RSS per device',
  refused: 'refusals',
};

const fraction = (value: number): string => (value < 1 ? `1/${rounded(1 / value)}` : times(value));

function absolute(figure: Figure, unit: string, round: 'median' | 'max' = 'median'): Measure {
  return {
    what: `${NAMES[figure]}${round === 'max' ? ' in the worst round' : ''}`,
    of: (results, workload, server) => summarize(results, workload, server, figure)?.[round] ?? Number.NaN,
    show: (value) => `${rounded(value)} ${unit}`.trim(),
  };
}

/** Against the peer's best tuning. `theirs`: its workload, if it has no part in what makes ours differ. */
function against(peer: keyof typeof PEERS, figure: Figure, show: Measure['show'], theirs?: string): Measure {
  return {
    what: `${NAMES[figure]}, against ${peer}${theirs ? ` in \`${theirs}\`` : ''}`,
    of(results, workload, server) {
      const medians = PEERS[peer].flatMap(
        ({ name }) => summarize(results, theirs ?? workload, name, figure)?.median ?? [],
      );
      return medians.length === 0 ? Number.NaN : median(results, workload, server, figure) / Math.min(...medians);
    },
    show,
  };
}

function cpuAgainstOwn(other: string): Measure {
  return {
    what: `CPU per message, against \`${other}\``,
    of: (results, workload, server) =>
      median(results, workload, server, 'cpuUs') / median(results, other, server, 'cpuUs'),
    show: times,
  };
}

const ROWS: readonly Row[] = [
  ['fleet', against('Mosquitto', 'cpuUs', times), 1.5, 0.7],
  ['fleet', absolute('pubackP50Ms', 'ms'), 10, 2],
  ['fleet', against('Mosquitto', 'joinCpuUs', times), 6, 3],
  ['fleet-mqtt5', cpuAgainstOwn('fleet'), 1.2, 1],
  ['fleet-expiring', against('Mosquitto', 'cpuUs', times, 'fleet'), 4, 2],
  ['fleet-notified', cpuAgainstOwn('fleet'), 1.2, 1],
  ['fleet-notified', absolute('pubackP99Ms', 'ms', 'max'), 100],
  ['fleet-memory', absolute('kbPerConnection', 'KB'), 6, 1.8],
  ['fleet-tls-memory', absolute('kbPerConnection', 'KB'), 42, 16],
  ['commands', absolute('cpuUs', 'µs'), FIRST_ROUND_TRIP_US / 2, FIRST_ROUND_TRIP_US / 5],
  ['commands', against('the baseline', 'cpuUs', fraction), 1 / 2, 1 / 5],
  ['pipelined', against('Mosquitto', 'cpuUs', fraction), 1 / 6, 1 / 12],
  ['lockstep', against('Mosquitto', 'cpuUs', fraction), 1 / 1.2, 1 / 2],
  ['pipelined', against('the baseline', 'cpuUs', times), 1],
  ['lockstep', against('the baseline', 'cpuUs', times), 1],
  ['pipelined-rhea', against('Mosquitto', 'cpuUs', fraction, 'pipelined'), 1 / 5, 1 / 10],
  ['pipelined', against('Hono', 'cpuUs', fraction), 1 / 2, 1 / 5],
  ['lockstep', against('Hono', 'cpuUs', fraction), 1 / 2, 1 / 5],
  ['idle', absolute('kbPerConnection', 'KB'), 7, 3],
  ['paced', against('Mosquitto', 'p99Ms', times), 3, 1],
  ['storm', absolute('refused', '', 'max'), 0],
  ['connections-15000', cpuAgainstOwn('connections-1500'), 1.5, FLAT],
  ['tenants-1000', cpuAgainstOwn('lockstep'), 1.5, FLAT],
  ['gateway-10000', cpuAgainstOwn('gateway-10'), 1.5, FLAT],
];

export function targetTable(results: Results): string {
  const targets = ROWS.map(
    ([workload, { what, of, show }, must, aim]): Target => ({
      title: `\`${workload}\`: ${what}`,
      value: of(results, workload, 'mooring'),
      baseline: of(results, workload, BASELINE),
      failed: results.trials.some(
        (trial) => trial.workload === workload && trial.server === 'mooring' && 'error' in trial,
      ),
      must,
      aim,
      show,
    }),
  );
  return verdictTable([...targets, ...simulationTargets(results.simulation)]);
}
