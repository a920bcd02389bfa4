import { MqttClient } from '../load/mqtt-client.ts';
import type { Program } from '../program.ts';
import type { Rig } from '../rig.ts';
import type { Login, Product, Workload } from '../workloads.ts';
import type { Actor } from './actors.ts';

/** A running server on loopback, with the consumer behind it. */
export interface Server extends Program {
  readonly port: number;
  readonly tlsPort?: number;
  /** Set if it does not know the devices' own logins. */
  readonly sharedLogin?: Login;
  /** It asks the registry, and announces each subscription with a `ttd` event. A broker does neither. */
  readonly isAdapter?: boolean;
  /** Its threads whose CPU is reported one by one. */
  readonly actors?: readonly Actor[];
}

export interface Contender {
  readonly name: string;
  readonly product: Product;
  /** Slow to start and to warm up, so one instance serves all message trials, after this much load. Fleets get new ones. */
  readonly firstWarmUpSeconds?: number;
  /** What it needs in place of the run's. */
  readonly timing?: { readonly warmUpSeconds: number; readonly settleSeconds: number };
  /** Gets the program if it is missing, and resolves to its name and version. */
  install(): Promise<string>;
  start(rig: Rig, workload: Workload): Promise<Server>;
}

export async function acceptsLogin(port: number, login: Login): Promise<void> {
  (await MqttClient.connect({ port }, 'probe', login)).close();
}
