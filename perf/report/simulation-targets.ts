import type { Plan } from '../simulation/plan.ts';
import { growth, type Simulation } from '../simulation/results.ts';
import { type Target, times } from './verdicts.ts';

export function simulationTargets(simulation: Simulation | undefined): Target[] {
  const [from, to] = [0, -1].map((at) => simulation?.fleets.at(at)?.devices.toLocaleString('en-US'));
  const target = (what: string, pace: Plan['pace'], figure: Parameters<typeof growth>[2]): Target => ({
    title: `Simulation${simulation ? `, from ${from} to ${to} devices` : ''}: ${what}`,
    value: simulation ? growth(simulation, pace, figure) : Number.NaN,
    failed: simulation?.fleets.some((fleet) => 'error' in fleet),
    must: 1.5,
    show: times,
  });
  return [
    target('CPU per message at the same interval', 'same-interval', 'cpuUs'),
    target('CPU per message at the same rate', 'same-rate', 'cpuUs'),
    target('heap per device', 'same-interval', 'heapBytesPerDevice'),
  ];
}
