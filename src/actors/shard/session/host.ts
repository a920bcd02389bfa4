import { failure } from '../../../hono/failure.ts';
import type { Identity } from '../../../hono/model.ts';
import type { CommandClient } from '../../../mailboxes/command-client.ts';
import type { Refusal } from '../../../mailboxes/registry.ts';
import type { Connect } from '../../../mqtt/connect-packet.ts';
import type { Framer } from '../../../mqtt/framer.ts';
import type { PublishView } from '../../../mqtt/publish-view.ts';
import type { Capabilities } from '../../../mqtt/replies.ts';
import type { Pacer } from '../../../runtime/pacer.ts';
import type { ShardTraces } from '../inspection/live-trace/live-traces.ts';
import type { ClientPermissions } from '../permissions/client-permissions.ts';
import type { ShardPermissions } from '../permissions/shard-permissions.ts';
import type { Cause, Transport } from './ports.ts';
import type { Planner, PlannerPorts } from './publish/planner.ts';
import type { DeviceSubscription } from './subscribe/command-subscriptions.ts';
import type { TimerWheel } from './timer-wheel.ts';

/** The end of a connection that never had a byte of MQTT, such as a load balancer's check. */
export const PROBE = failure('connection-lost', 'a probe');

/** A session, as its host sees it. */
export interface Client {
  readonly id: number;
  readonly clientId: string | undefined;
  /** Set by the host, as soon as the registry has vouched for the client. */
  identity: Identity | undefined;
  readonly permissions: ClientPermissions;
  readonly transport: Transport;
  readonly capabilities: Capabilities;
  readonly closed: boolean;
}

export interface Acknowledger {
  /** Answers the messages whose turn has come. */
  acknowledge(): void;
}

/** Everything that the sessions of one shard share. */
export interface SessionHost extends PlannerPorts {
  readonly timers: TimerWheel;
  readonly pacer: Pick<Pacer, 'heard'>;
  readonly frame: Framer;
  readonly view: PublishView;
  readonly planner: Planner;
  readonly permissions: ShardPermissions;
  readonly commands: CommandClient<DeviceSubscription>;
  /** Is called back when the current batch of outcomes is through, so that each client gets one write. */
  readonly acknowledgeSoon: Acknowledger[];
  /** Set only while an operator traces a device. */
  readonly traces: ShardTraces | undefined;
  /** Never rejects. An admitted client holds its place until `left` is called with `wasAdmitted`. */
  admit(client: Client, connect: Connect): Promise<Refusal | undefined>;
  /** Exactly once for each session. `will` resolves when its Will has an outcome. */
  left(client: Client, cause: Cause, wasAdmitted: boolean, silently: boolean, will?: Promise<void>): void;
  /** A message or filter was refused, and the connection stays. */
  refused(client: Client, cause: Cause): void;
}
