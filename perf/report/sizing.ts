// What follows for larger fleets from `fleet` and the simulation.
import { ACTORS, type Actor } from '../servers/actors.ts';
import { growth } from '../simulation/results.ts';
import { type Figure, joinFigureOf } from '../trials/figures.ts';
import { median, type Results, rounded, table } from './results.ts';

const SIZES = [10_000, 100_000, 1_000_000];
const UTILIZATION = 0.5;
const SECONDS_BETWEEN_MESSAGES = 60;
/** There is one of each, however many cores there are. */
const SINGLE_THREADS: readonly Actor[] = ['command', 'main'];

const TRANSPORTS = [
  { name: 'Plain', cpu: 'fleet', memory: 'fleet-memory' },
  { name: 'TLS', cpu: 'fleet-tls-memory', memory: 'fleet-tls-memory' },
];

const ours = (results: Results, workload: string, figure: Figure): number =>
  median(results, workload, 'mooring', figure);

/** Joins per second that fill the busiest of the threads that cannot be multiplied. */
function joinCeiling(results: Results, workload: string): number {
  return 1e6 / Math.max(...SINGLE_THREADS.map((actor) => ours(results, workload, joinFigureOf(actor))));
}

export function joinCeilingTable(results: Results): string {
  const rows = TRANSPORTS.flatMap(({ name, cpu }) =>
    ACTORS.flatMap((actor) => {
      const us = ours(results, cpu, joinFigureOf(actor));
      if (Number.isNaN(us)) return [];
      const perThread = 1e6 / us;
      const note = perThread === joinCeiling(results, cpu) ? 'One: **the ceiling**' : 'One';
      return [[name, actor, rounded(us), rounded(perThread, 2), SINGLE_THREADS.includes(actor) ? note : 'Several']];
    }),
  );
  return table(['Joins', 'Actor', 'CPU per join, µs', 'Joins/s that fill a thread', 'Threads'], rows);
}

/** Beyond the first size, it goes only as far as a simulation has, and takes on all the growth that that has shown. */
export function sizingTable(results: Results): string {
  const { simulation } = results;
  const cpuGrowth = simulation ? Math.max(1, growth(simulation, 'same-rate', 'cpuUs')) : Number.NaN;
  const heapGrowth = simulation ? Math.max(1, growth(simulation, 'same-interval', 'heapBytesPerDevice')) : Number.NaN;
  const simulated = Number.isNaN(cpuGrowth * heapGrowth) ? 0 : (simulation?.fleets.at(-1)?.devices ?? 0);
  const sizes = SIZES.filter((devices, index) => index === 0 || devices <= simulated);
  const lookupUs = ours(results, 'fleet-expiring', 'cpuUs') - ours(results, 'fleet', 'cpuUs');

  const rows = TRANSPORTS.flatMap(({ name, cpu, memory }) => {
    const [us, kb] = [ours(results, cpu, 'cpuUs'), ours(results, memory, 'kbPerConnection')];
    if (Number.isNaN(us)) return [];
    return sizes.map((devices, index) => {
      const [cpuFactor, heapFactor] = index === 0 ? [1, 1] : [cpuGrowth, heapGrowth];
      const rate = devices / SECONDS_BETWEEN_MESSAGES;
      const cores = (messageUs: number): number => (rate * messageUs * cpuFactor) / 1e6 / UTILIZATION;
      const gb = (devices * kb * heapFactor) / 2 ** 20;
      const joinCpuSeconds = (devices * ours(results, cpu, 'joinCpuUs')) / 1e6;
      const figures = [
        devices,
        rate,
        cores(us),
        cores(us + lookupUs),
        gb,
        joinCpuSeconds,
        devices / joinCeiling(results, cpu),
      ];
      return [name, ...figures.map((figure) => rounded(figure, 2))];
    });
  });
  const devices = `Devices, one message in ${SECONDS_BETWEEN_MESSAGES} s`;
  const load = ['Messages/s', 'Cores, half used', 'The same if each needs an assertion', 'Their RSS, GB'];
  return table(['Projection', devices, ...load, 'CPU for all to join, s', 'Least time for that, s'], rows);
}
