import type { Failure } from '../../../hono/failure.ts';
import type { Attributes } from '../../../hono/messages.ts';
import type { NetworkType, Tenant } from '../../../hono/model.ts';
import type { PublishTopic } from '../../../hono/publish-topic.ts';
import type { SendWindow, Template } from '../../../mailboxes/network/send-window.ts';
import type { MessageMapper } from '../../../mapping/mapper.ts';
import type { DevicePermission } from '../permissions/device-permission.ts';
import type { GatewayTracker } from './gateway-tracker.ts';
import type { MessageCounter } from './ports.ts';

/** All that has been decided about a client's PUBLISH on one topic. The next one like it needs no decision. */
export interface Route {
  readonly refusal: undefined;
  readonly topic: PublishTopic;
  readonly attributes: Attributes;
  readonly permission: DevicePermission;
  /** The permission's, when the route was built. */
  readonly revision: number;
  readonly tenant: Tenant;
  readonly networkType: NetworkType;
  window: SendWindow;
  readonly template: Template;
  readonly awaitsOutcome: boolean;
  readonly payloadRule: 'required' | 'optional' | 'forbidden';
  readonly mapper: MessageMapper | undefined;
  /** With a mapper: the route of the last mapped message, if the next can use it too. */
  afterMapping: Route | undefined;
  /** Set on the single-use copy that carries a mapped message. */
  readonly mappedPayload: Uint8Array | undefined;
  readonly counter: MessageCounter;
  readonly gatewayTracker: GatewayTracker | undefined;
  awaitsCaching: boolean;
  // Set by the cache, which knows a route again by them.
  signature: string;
  hash: number;
}

/** A PUBLISH that goes nowhere. */
export interface RefusedPlan {
  readonly refusal: Failure;
  readonly topic: PublishTopic;
  /** Set if the message is far enough along to be counted for its tenant. */
  readonly tenant: Tenant | undefined;
  readonly counter: MessageCounter | undefined;
}

export type Plan = Route | RefusedPlan;
