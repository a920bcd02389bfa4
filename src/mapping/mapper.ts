import type { Failure } from '../hono/failure.ts';
import type { DeviceRef, Registration, Tenant, TopicRule } from '../hono/model.ts';

export interface Payload {
  readonly payload: Uint8Array;
  readonly contentType: string | undefined;
}

export interface MappedMessage extends Payload {
  /** Set if the message is now another device's. That device must be asserted before it is sent. */
  readonly deviceId: string | undefined;
  readonly properties: Readonly<Record<string, string>> | undefined;
}

export type MessageKind = 'telemetry' | 'event' | 'response';

export type MessageMapper = (
  message: Payload,
  device: DeviceRef,
  topic: string,
) => MappedMessage | Failure | Promise<MappedMessage | Failure>;

export type CommandMapper = (
  command: Payload,
  device: DeviceRef,
  name: string,
) => Payload | Failure | Promise<Payload | Failure>;

/** Picks the mapper that a topic rule, device or tenant names. Undefined, the usual answer, leaves payloads untouched. */
export interface Mappers {
  /** Whether a gateway's mapper also counts for the commands of a filter that names the device. */
  readonly alwaysAsksGateway: boolean;
  forMessages(
    kind: MessageKind,
    tenant: Tenant,
    registration: Registration,
    rule?: TopicRule,
  ): MessageMapper | undefined;
  /** `gateway` is given if its mapper comes before the device's. */
  forCommands(
    tenant: Tenant,
    device: Registration,
    gateway?: Registration,
    rule?: TopicRule,
  ): CommandMapper | undefined;
}
