import { type Failure, failure } from '../../../hono/failure.ts';
import type { Identity } from '../../../hono/model.ts';
import type { PublishTopic } from '../../../hono/publish-topic.ts';
import { namingRule } from '../../../hono/topic-rules.ts';
import type { Refusal } from '../../../mailboxes/registry.ts';
import type { Capabilities } from '../../../mqtt/replies.ts';
import type { ClientPermissions, Denied } from '../permissions/client-permissions.ts';
import type { ClientConnection } from '../permissions/device-permission.ts';
import type { Transport } from './transport.ts';

/** The end of a connection that never had a byte of MQTT, such as a load balancer's check. */
export const PROBE = failure('connection-lost', 'a probe');

/** Why a connection ends, or a message or filter is refused. */
export interface Cause extends Refusal {
  /** The topic or filter at fault, as the client sent it. */
  readonly topic?: string | undefined;
  readonly actedFor?: Denied['actedFor'];
}

export function onTopic(cause: Failure, { name, rule }: PublishTopic): Cause {
  return { ...namingRule(cause, rule), topic: name };
}

/** A session, as its parts and its observer see it. */
export interface Client extends ClientConnection {
  /** Set as soon as the registry has vouched for the client. An anonymous client has none. */
  identity: Identity | undefined;
  readonly permissions: ClientPermissions;
  readonly transport: Transport;
  readonly capabilities: Capabilities;
  readonly closed: boolean;
  /** When its socket was last read, on the monotonic clock. */
  readonly heardAt: number;
  readonly silentSeconds: number;
  close(cause: Cause, silently?: boolean): void;
  finish(cause: Cause): void;
}
