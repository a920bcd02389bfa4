import type { Failure } from '../../../hono/failure.ts';
import type { Attributes } from '../../../hono/messages.ts';
import type { Tenant } from '../../../hono/model.ts';
import type { PublishTopic } from '../../../hono/publish-topic.ts';
import type { Recipient } from '../../../hono/request-id.ts';
import type { SendWindow, Template } from '../../../mailboxes/network/send-window.ts';
import type { MessageMapper } from '../../../mapping/mapper.ts';
import type { DevicePermission } from '../permissions/device-permission.ts';
import type { GatewayTracker } from './gateway-tracker.ts';

/** Counts one tenant's messages of one kind. */
export interface MessageCounter {
  count(result: Failure | undefined, elapsedMs: number, billedSize: number): void;
}

/** What a PUBLISH says apart from its payload. */
export interface PublishHeader {
  readonly topic: PublishTopic;
  readonly attributes: Attributes;
  readonly topicAlias: number | undefined;
  /** By this the cache knows the packet again. The route of a response or mapped message has none, and is not cached. */
  readonly signature: string | undefined;
}

/** All that has been decided about a client's PUBLISH on one topic. The next one like it needs no decision. */
export interface Route extends PublishHeader {
  readonly refusal: undefined;
  readonly permission: DevicePermission;
  /** The permission's, when the route was built. */
  readonly revision: number;
  readonly tenant: Tenant;
  readonly networkType: Recipient;
  readonly window: SendWindow;
  readonly template: Template;
  readonly awaitsOutcome: boolean;
  readonly payloadRule: 'required' | 'optional' | 'forbidden';
  readonly mapper: MessageMapper | undefined;
  /** Set on the single-use copy that carries a mapped message. */
  readonly mappedPayload: Uint8Array | undefined;
  readonly counter: MessageCounter;
  readonly gatewayTracker: GatewayTracker | undefined;
}

/** A PUBLISH that goes nowhere. */
interface RefusedPlan {
  readonly refusal: Failure;
  readonly topic: PublishTopic;
  /** Set if the message is far enough along to be counted for its tenant. */
  readonly tenant?: Tenant | undefined;
  readonly counter?: MessageCounter | undefined;
}

export type Plan = Route | RefusedPlan;

/** The plan's route, unless its messages are refused or ignored. */
export function routeToNetwork(plan: Plan): Route | undefined {
  return plan.refusal === undefined && plan.topic.rule?.kind !== 'ignore' ? plan : undefined;
}
