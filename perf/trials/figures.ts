import type { Actor } from '../servers/actors.ts';

export interface Timing {
  readonly warmUpSeconds: number;
  readonly seconds: number;
  readonly settleSeconds: number;
}

/** For each message, join or reconnect. */
export type Cost =
  | 'cpuUs'
  | 'perSecond'
  | `${Actor}Us`
  // The bundled registry's process, and PostgreSQL's processes.
  | 'registryProcessUs'
  | 'databaseUs'
  | 'generatorUs'
  | 'consumerUs'
  | 'stealPercent';

export type Figure =
  | Cost
  | `join.${Cost}`
  // From PUBLISH to PUBACK at the client, in a fleet.
  | 'pubackP50Ms'
  | 'pubackP99Ms'
  | 'kbPerDevice'
  // From the start of the new process until all devices have published, and the part of that before its port opened.
  | 'reconnectSeconds'
  | 'restartSeconds'
  | 'retries'
  // Packets that the kernel dropped because a listener's backlog was full.
  | 'listenOverflows';

export type Figures = Partial<Record<Figure, number>>;
