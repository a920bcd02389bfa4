import type { Failure } from '../../../hono/failure.ts';
import type { Attributes } from '../../../hono/messages.ts';
import type { DeviceId, Tenant, TopicRule } from '../../../hono/model.ts';
import type { TraceContext } from '../../../hono/trace-context.ts';
import type { DeviceCommand } from '../../../mailboxes/command.ts';
import type { Template } from '../../../mailboxes/network/send-window.ts';
import type { LoginResult, Refusal } from '../../../mailboxes/registry.ts';
import type { MessageKind } from '../../../mapping/mapper.ts';
import type { ClientPacket } from '../../../mqtt/client-packets.ts';
import type { PublishView } from '../../../mqtt/publish-view.ts';
import type { Span, SpanHandle } from '../../../tracing/span.ts';
import type { ByteTemplate } from '../../../util/byte-template.ts';
import type { PermissionObserver } from '../permissions/shard-permissions.ts';
import type { Cause, Client } from './client.ts';
import type { MessageCounter, Plan, PublishHeader, Route } from './route.ts';

/** A device's message, which a topic rule may ignore, or a command for it. */
export type CountedKind = MessageKind | 'ignore' | 'request' | 'one-way';

export interface LoginWatch {
  readonly span: Span | undefined;
  /** Whether the registry actor is to list the steps of its check. */
  readonly wantsSteps: boolean;
  checked(result: LoginResult): void;
  ended(refusal: Refusal | undefined): void;
}

export interface MessageWatch extends MessageCounter {
  readonly span?: Span | undefined;
  /** It takes the place of the route's, so that the message names its span. */
  readonly template?: Template | undefined;
}

export interface CommandWatch {
  readonly span: Span | undefined;
  ended(result: Failure | undefined): void;
}

/**
 * Hears all that happens to a shard's sessions, and decides nothing. A span that it gives out is passed on to the
 * lookups and messages that belong to it. Packets and their views are only valid during the call.
 */
export interface SessionObserver extends PermissionObserver {
  /** A CONNECT is being checked. */
  loginBegan(client: Client): LoginWatch;
  /** Without a refusal, the client is connected from now on. */
  answeredConnect(client: Client, connack: Uint8Array, refusal: Refusal | undefined): void;
  /** The connection stays. A Will that fails only when it is due counts as a message. */
  refused(client: Client, what: 'message' | 'filter' | 'will', cause: Cause): void;
  /** Exactly once for each session, also for one that never sent a CONNECT. */
  left(client: Client, cause: Cause, wasAdmitted: boolean): void;

  /** Any packet but PUBLISH. `device` is the one whose command a PUBACK confirms. */
  received(client: Client, packet: ClientPacket, device?: DeviceId): void;
  /** `about` is the packet that it answers, or the device that it is for. */
  sent(client: Client, bytes: Uint8Array, about?: ClientPacket | Partial<DeviceId>): void;
  /** A topic rule has granted a filter, or has given a command its topic. */
  ruleMatched(client: Client, device: DeviceId, rule: TopicRule, topic: string): void;
  /** Whoever gets the span ends it. */
  began(client: Client, step: 'SUBSCRIBE' | 'UNSUBSCRIBE' | 'CLOSE'): Span | undefined;

  /** A PUBLISH that breaks the protocol has no attributes. */
  receivedPublish(client: Client, packet: PublishView, attributes: Attributes | undefined): void;
  /** The message has no route that still holds. The span comes back with `forwarding`. */
  planning(client: Client, header: PublishHeader): Span | undefined;
  /** Makes a new route's template with `compile`, which takes the trace context that its messages are to carry. */
  template(
    client: Client,
    header: PublishHeader,
    tenant: Tenant,
    compile: (context?: TraceContext) => ByteTemplate,
  ): Template;
  counter(tenantId: string, kind: CountedKind, qos: number): MessageCounter;
  waitsForRoom(client: Client, route: Route): void;
  /** The message is about to be sent, unless there is a refusal. The watch hears its result. */
  forwarding(
    client: Client,
    packet: PublishView,
    plan: Plan,
    refusal: Failure | undefined,
    span: Span | undefined,
    now: number,
  ): MessageWatch | undefined;
  /** Without `bytes`, it is the PUBACK for a success. */
  acknowledged(client: Client, plan: Plan, packetId: number, bytes?: Uint8Array): void;

  commandArrived(client: Client, tenantId: string, command: DeviceCommand, span?: SpanHandle): CommandWatch | undefined;
}
