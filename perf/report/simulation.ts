import { ACTORS } from '../servers/actors.ts';
import {
  figuresOf,
  growth,
  type SimulatedFleet,
  type Simulation,
  type SimulationFigures,
} from '../simulation/results.ts';
import { rounded, table } from './results.ts';

const BY_ACTOR = [
  ['CPU per message, µs', 'cpuUs'],
  ['CPU per join, µs', 'joinCpuUs'],
  ['Heap per device, bytes', 'heapBytesPerDevice'],
  ['Longest pause while reporting, ms', 'pauseMs'],
  ['The same in CPU time, ms', 'pauseCpuMs'],
  ['Longest pause while joining, ms', 'joinPauseMs'],
  ['The same in CPU time, ms', 'joinPauseCpuMs'],
] as const satisfies [string, keyof SimulationFigures][];

const OVERALL = [
  ['Shards', 'shards'],
  ['Messages/s', 'perSecond'],
  ['Lookups per message', 'lookupsPerMessage'],
  ['p99 to the consumer, ms', 'p99Ms'],
  ['Joins/s', 'joinsPerSecond'],
  ['RSS per device, KB', 'rssKbPerDevice'],
] as const satisfies [string, keyof SimulationFigures][];

const GROWTH = [
  ['CPU per message', 'cpuUs'],
  ['Heap per device', 'heapBytesPerDevice'],
] as const;

function nameOf({ devices, intervalSeconds }: SimulatedFleet): string {
  return `${devices.toLocaleString('en-US')}, every ${rounded(intervalSeconds)} s`;
}

export function simulationMarkdown(simulation: Simulation): string {
  const { command, startedAt, machine, profile, fleets } = simulation;
  const problems = fleets.flatMap((fleet) =>
    'error' in fleet ? `- **Problem:** ${nameOf(fleet)}: ${fleet.error.split('\n')[0]}` : [],
  );
  const overall = fleets.map((fleet) => {
    const figures = figuresOf(fleet);
    return [nameOf(fleet), ...OVERALL.map(([, figure]) => (figures ? rounded(figures[figure]) : 'failed'))];
  });
  const actors = ACTORS.filter((actor) => fleets.some((fleet) => figuresOf(fleet)?.cpuUs[actor] !== undefined));
  const byActor = BY_ACTOR.flatMap(([head, figure]) =>
    fleets.map((fleet, index) => [
      index === 0 ? head : '',
      nameOf(fleet),
      ...(['all', ...actors] as const).map((name) => rounded(figuresOf(fleet)?.[figure][name] ?? Number.NaN)),
    ]),
  );
  const grown = GROWTH.map(([head, figure]) => [head, rounded(growth(simulation, figure))]);
  return [
    [
      `- A simulation: \`${command}\` on ${startedAt.slice(0, 10)}: ${machine}, in the \`${profile}\` profile.`,
      ...(problems.length > 0 ? problems : ['- Every message was acknowledged and delivered.']),
    ].join('\n'),
    table(['Devices', ...OVERALL.map(([head]) => head)], overall),
    table(['Figure', 'Devices', 'Process', ...actors], byActor),
    table(['Figure', "The largest fleet's, as a multiple of the smallest's"], grown),
  ].join('\n\n');
}
