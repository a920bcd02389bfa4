import type { Actor } from '../servers/actors.ts';
import type { Plan } from './plan.ts';

/** `all` is the whole process: a sum, or for pauses the longest. */
export type ByActor = { readonly all: number } & Partial<Record<Actor, number>>;

export interface SimulationFigures {
  readonly cpuUs: ByActor;
  readonly joinCpuUs: ByActor;
  readonly heapBytesPerDevice: ByActor;
  readonly pauseMs: ByActor;
  readonly pauseCpuMs: ByActor;
  readonly joinPauseMs: ByActor;
  readonly joinPauseCpuMs: ByActor;
  readonly shards: number;
  readonly rssKbPerDevice: number;
  readonly perSecond: number;
  readonly joinsPerSecond: number;
  readonly lookupsPerMessage: number;
  /** From the device's write to the consumer's read. */
  readonly p99Ms: number;
}

export type SimulatedFleet = Plan & ({ readonly figures: SimulationFigures } | { readonly error: string });

/** A run of the simulation, as it is saved. */
export interface Simulation {
  readonly kind: 'simulation';
  readonly command: string;
  readonly startedAt: string;
  readonly machine: string;
  readonly profile: string;
  /** The smallest first. */
  readonly fleets: SimulatedFleet[];
}

export function figuresOf(fleet: SimulatedFleet | undefined): SimulationFigures | undefined {
  return fleet && 'figures' in fleet ? fleet.figures : undefined;
}

/** The largest fleet's figure as a multiple of the smallest's. NaN if one of them is missing. */
export function growth({ fleets }: Simulation, figure: 'cpuUs' | 'heapBytesPerDevice'): number {
  const [smallest, largest] = [fleets[0], fleets.at(-1)];
  if (smallest === largest) return Number.NaN;
  return (figuresOf(largest)?.[figure].all ?? Number.NaN) / (figuresOf(smallest)?.[figure].all ?? Number.NaN);
}
