import type { Failure } from '../../../hono/failure.ts';
import type { Attributes } from '../../../hono/messages.ts';
import type { DeviceRef, NetworkType, Tenant } from '../../../hono/model.ts';
import type { PublishTopic } from '../../../hono/publish-topic.ts';
import type { SendWindow, Template } from '../../../mailboxes/network/send-window.ts';
import type { MessageKind, MessageMapper } from '../../../mapping/mapper.ts';
import type { GatewayTracker, MessageCounter } from './ports.ts';

/** All that has been decided about a client's PUBLISH on one topic. The next one like it needs no decision. */
export interface Route {
  readonly refusal: undefined;
  readonly topic: PublishTopic;
  readonly attributes: Attributes;
  readonly kind: MessageKind;
  readonly device: DeviceRef;
  readonly tenant: Tenant;
  readonly expiresAt: number;
  /** The registry's generation when the lookups began. */
  readonly generation: number;
  readonly networkType: NetworkType;
  readonly address: string;
  window: SendWindow;
  readonly template: Template;
  readonly awaitsOutcome: boolean;
  readonly payloadRule: 'required' | 'optional' | 'forbidden';
  readonly mapper: MessageMapper | undefined;
  /** Set on the single-use route of a mapped message. */
  readonly mappedPayload: Uint8Array | undefined;
  readonly counter: MessageCounter;
  readonly gatewayTracker: GatewayTracker | undefined;
  // Set by the cache, which knows a route again by them.
  owner: string;
  flags: number;
  /** The topic's bytes, one character each. */
  rawTopic: string;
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
