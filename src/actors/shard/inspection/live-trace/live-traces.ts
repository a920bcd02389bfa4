import { type Failure, isFailure } from '../../../../hono/failure.ts';
import type { DeviceId, TopicRule } from '../../../../hono/model.ts';
import type { DeviceCommand } from '../../../../mailboxes/command.ts';
import { millisecondsBetween, type Observation } from '../../../../mailboxes/live-trace-writer.ts';
import type { ClientPacket } from '../../../../mqtt/client-packets.ts';
import { shownTopic } from '../../../../observability/shown-text.ts';
import type { Lookup } from '../../permissions/tenant-answer.ts';
import type { Cause, Client } from '../../session/client.ts';
import type { Plan } from '../../session/route.ts';
import type { LiveTrace, Named } from './live-trace.ts';
import { LiveLogins } from './logins.ts';
import { deviceIn, LiveMessages, ruleEvent } from './messages.ts';
import { receivedPacket, sentPacket } from './packet-events.ts';

type Listener<Result> = (result: Result) => void;

/** The live traces that run on a shard. This exists only while there is one, and it marks no connection. */
export class LiveTraces {
  readonly logins: LiveLogins;
  readonly messages: LiveMessages;
  readonly #traces: ReadonlyMap<string, LiveTrace>;
  readonly #clients: ReadonlyMap<number, Client>;

  constructor(traces: ReadonlyMap<string, LiveTrace>, clients: ReadonlyMap<number, Client>) {
    this.logins = new LiveLogins(traces);
    this.messages = new LiveMessages(traces);
    this.#traces = traces;
    this.#clients = clients;
  }

  received(client: Client, packet: ClientPacket, device: DeviceId | undefined): void {
    if (packet.cmd === 'connect') this.logins.began(client, packet);
    else this.#write(client, devicesIn(device ?? packet), () => receivedPacket(packet));
  }

  sent(client: Client, bytes: Uint8Array, about: ClientPacket | Partial<DeviceId> | undefined): void {
    this.#write(client, about && devicesIn(about), () => sentPacket(bytes, client.capabilities.version));
  }

  acknowledged(client: Client, plan: Plan, packetId: number, bytes: Uint8Array | undefined): void {
    this.#write(client, plan.refusal === undefined ? [plan.topic, plan.permission] : [plan.topic], () =>
      bytes ? sentPacket(bytes, client.capabilities.version) : { type: 'sent', name: 'PUBACK', fields: { packetId } },
    );
  }

  refused(client: Client, cause: Cause): void {
    const { topic = '' } = cause;
    const fields = { topic: shownTopic(topic) };
    this.#write(client, [cause.actedFor ?? deviceIn(topic)], () => ({
      type: 'outcome',
      name: 'refused',
      fields,
      failure: cause,
    }));
  }

  ruleMatched(client: Client, device: DeviceId, rule: TopicRule, topic: string): void {
    this.#write(client, [device], () => ruleEvent(rule, shownTopic(topic)));
  }

  left(client: Client, cause: Cause, wasAdmitted: boolean): void {
    if (!wasAdmitted) this.logins.ended(client, cause);
    const { tenantId, deviceId, authId, subject, topic } = cause;
    this.#write(client, undefined, () => ({
      type: 'connection',
      name: wasAdmitted ? 'closed' : 'refused',
      fields: { tenantId, deviceId, authId, subject, topic: topic && shownTopic(topic) },
      failure: cause,
    }));
  }

  lookingUp<Result>(lookup: Lookup, onResult: Listener<Result>): Listener<Result> {
    const { name } = lookup;
    const client = name === 'tenant' ? undefined : this.#clients.get(lookup.connectionId);
    const fields = name === 'tenant' ? { tenantId: lookup.tenantId } : { deviceId: lookup.device.deviceId };
    const traces = [...this.#traces.values()].filter((trace) =>
      name === 'tenant' ? trace.tenants.has(lookup.tenantId) : client && trace.concerns(client, [lookup.device]),
    );
    const startedAt = performance.now();
    return (result) => {
      const [ms, failure] = [millisecondsBetween(startedAt), isFailure(result) ? result : undefined];
      for (const trace of traces) trace.write(client, { type: 'lookup', name, fields: { ...fields, ms }, failure });
      onResult(result);
    };
  }

  /** Returns the listener for its outcome. */
  command(client: Client, tenantId: string, command: DeviceCommand): Listener<Failure | undefined> {
    const { deviceId, name, requestId, contentType, arrivedAt } = command;
    const traces = [...this.#traces.values()].filter((trace) => trace.concerns(client, [{ tenantId, deviceId }]));
    const fields = { name, deviceId, requestId: requestId || undefined };
    for (const trace of traces) {
      const payload = Buffer.from(command.payload, 'latin1');
      const all = { ...fields, contentType, bytes: payload.length };
      trace.write(client, { type: 'command', name: 'arrived', fields: all, payload });
    }
    return (failure) => {
      const all = { ...fields, ms: millisecondsBetween(arrivedAt) };
      for (const trace of traces) {
        trace.write(client, { type: 'command', name: failure ? 'failed' : 'delivered', fields: all, failure });
      }
    };
  }

  #write(client: Client, named: Named, describe: () => Observation | undefined): void {
    for (const trace of this.#traces.values()) {
      const event = trace.concerns(client, named) ? describe() : undefined;
      if (event !== undefined) trace.write(client, event);
    }
  }
}

function devicesIn(packet: ClientPacket | Partial<DeviceId>): Named {
  if (!('cmd' in packet)) return [packet];
  if (packet.cmd === 'subscribe') return packet.subscriptions.map(({ topic }) => deviceIn(topic));
  return packet.cmd === 'unsubscribe' ? packet.unsubscriptions.map(deviceIn) : undefined;
}
