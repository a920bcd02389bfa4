import { once } from 'node:events';
import { connect } from 'node:net';
import type { Program } from '../program.ts';
import type { Rig } from '../rig.ts';
import type { Workload } from '../workloads.ts';
import type { Registry } from './registry.ts';

/** A running server on loopback, with the consumer behind it. */
export interface Server {
  program: Program;
  readonly port: number;
  readonly tlsPort?: number;
  /** An adapter has one, and announces each subscription with a `ttd` event. A broker does neither. */
  readonly registry?: Registry;
  /** It reports its devices' status to the registry, and its threads have their actors' names. */
  readonly isMooring?: boolean;
  /** Its RSS follows the sizing of a heap more than its connections. */
  readonly hidesMemory?: boolean;
  /** Its devices come back a few at a time after a restart, and not all at once. */
  readonly isSpared?: boolean | undefined;
  /** Starts a killed server again, and resolves as soon as devices can try it. */
  relaunch?(): Promise<Program>;
}

export interface Contender {
  readonly name: string;
  /** Slow to start and to warm up, so one instance serves all busy trials, after this much load. */
  readonly firstWarmUpSeconds?: number;
  /** What it needs in place of the run's. */
  readonly timing?: { readonly warmUpSeconds: number; readonly settleSeconds: number };
  /** Gets the program if it is missing, and resolves to its name and version. */
  install(): Promise<string>;
  start(rig: Rig, workload: Workload): Promise<Server>;
}

export async function stopServer({ program, registry }: Server, signal?: NodeJS.Signals): Promise<void> {
  await program.stop(signal);
  await registry?.stop();
}

export async function isListening(port: number): Promise<void> {
  const socket = connect(port, '127.0.0.1');
  await once(socket, 'connect').finally(() => socket.destroy());
}
