import type { Actor } from '../servers/actors.ts';

export interface Timing {
  readonly warmUpSeconds: number;
  readonly seconds: number;
  readonly settleSeconds: number;
}

/** Rates and CPU are per delivered message, or per connection if the workload only connects. */
export type Figure =
  | 'cpuUs'
  | 'systemUs'
  | 'perSecond'
  // Of the connections that send as fast as they are answered, while the others keep a rate.
  | 'busyPerSecond'
  | 'rssMb'
  // From the publisher's write to the consumer's read.
  | 'p50Ms'
  | 'p99Ms'
  // From PUBLISH to PUBACK at the client, where messages are paced.
  | 'pubackP50Ms'
  | 'pubackP99Ms'
  | 'generatorUs'
  | 'consumerUs'
  | 'stealPercent'
  | 'refused'
  | 'kbPerConnection'
  | `${Actor}Us`
  // Only for a fleet.
  | 'joinCpuUs'
  | 'joinsPerSecond'
  | `join${Capitalize<Actor>}Us`
  | 'lookupsPerJoin'
  | 'lookupsPerMessage'
  | 'notificationsPerSecond';

export type Figures = Partial<Record<Figure, number>>;

export function joinFigureOf(actor: Actor): Figure {
  return `join${actor.charAt(0).toUpperCase()}${actor.slice(1)}Us` as Figure;
}
