import { planFaults } from '../faults.ts';
import { BAD_CLIENTS } from './bad-clients.ts';
import { BAD_LOGINS } from './bad-logins.ts';
import { MEASURED_FLOODS } from './measured-floods.ts';
import { REGISTRY_FAULTS } from './registry-faults.ts';
import { REVOCATIONS } from './revocations.ts';

const MISBEHAVIOURS = { ...MEASURED_FLOODS, ...BAD_LOGINS, ...BAD_CLIENTS };

/** Each takes the scene and a generator, and resolves when it is over: to its figure, if it measures one. */
export const FAULTS = { ...MISBEHAVIOURS, ...REGISTRY_FAULTS, ...REVOCATIONS };

/** How many of each group a round has. */
const MIX = [
  [MISBEHAVIOURS, 3],
  [REGISTRY_FAULTS, 2],
  [REVOCATIONS, 1],
];

/** The steps of a run, each with the faults that overlap in it. With `alone`, every fault first comes by itself. */
export function planSteps(random, { faults, alone, rounds }) {
  const selected = (group) => Object.keys(group).filter((name) => faults.includes(name));
  const overlapping = Array.from({ length: rounds }, () => ({ names: [], alone: false }));
  for (const [group, most] of MIX) {
    const names = selected(group);
    const count = Math.min(most, names.length);
    if (count === 0) continue;
    const planned = planFaults(random, names, rounds * count);
    for (const step of overlapping) step.names.push(...new Set(planned.splice(0, count)));
  }
  return [...(alone ? selected(FAULTS) : []).map((name) => ({ names: [name], alone: true })), ...overlapping];
}
