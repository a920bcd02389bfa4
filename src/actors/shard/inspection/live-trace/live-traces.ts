import { type Failure, isFailure } from '../../../../hono/failure.ts';
import type { DeviceId } from '../../../../hono/model.ts';
import type { DeviceCommand } from '../../../../mailboxes/command.ts';
import { millisecondsBetween, type Observation } from '../../../../mailboxes/trace-writer.ts';
import type { ClientPacket } from '../../../../mqtt/client-packets.ts';
import type { PublishView } from '../../../../mqtt/publish-view.ts';
import { shownTopic } from '../../../../observability/shown-text.ts';
import type { Client } from '../../session/host.ts';
import type { Cause } from '../../session/ports.ts';
import type { Plan } from '../../session/route.ts';
import type { CommandWriter } from '../../session/subscribe/command-writer.ts';
import type { DeviceTrace, Named } from './live-trace.ts';
import { LoginTracing } from './logins.ts';
import { deviceIn, devicesOf, MessageTracing } from './messages.ts';
import { receivedPacket, sentPacket } from './packet-events.ts';

type Listener<Result> = (result: Result) => void;

/**
 * What a shard's parts report to while an operator traces a device. It exists only then, and marks no connection, so
 * that it costs them one test of a field at any other time.
 */
export class ShardTraces {
  readonly logins: LoginTracing;
  readonly messages: MessageTracing;
  readonly #traces: ReadonlyMap<string, DeviceTrace>;

  constructor(traces: ReadonlyMap<string, DeviceTrace>, view: PublishView) {
    this.logins = new LoginTracing(traces);
    this.messages = new MessageTracing(traces, view);
    this.#traces = traces;
  }

  /** Any packet but PUBLISH. Only `commands` knows which device a PUBACK is for. */
  received(client: Client, packet: ClientPacket, commands: CommandWriter | undefined): void {
    if (packet.cmd === 'connect') return;
    const device = packet.cmd === 'puback' ? commands?.deviceOf(packet.messageId) : undefined;
    this.#write(client, device ? [device] : devicesIn(packet), () => receivedPacket(packet));
  }

  sent(client: Client, bytes: Uint8Array, named?: Named): void {
    this.#write(client, named, () => sentPacket(bytes, client.capabilities.version));
  }

  answered(client: Client, bytes: Uint8Array, request: ClientPacket): void {
    this.sent(client, bytes, devicesIn(request));
  }

  /** Without `bytes`, it is the PUBACK for a success. A Will gets none. */
  acknowledged(client: Client, plan: Plan, packetId: number, bytes?: Uint8Array): void {
    if (client.closed) return;
    if (bytes !== undefined) this.sent(client, bytes, devicesOf(plan));
    else this.#write(client, devicesOf(plan), () => ({ type: 'sent', name: 'PUBACK', fields: { packetId } }));
  }

  /** For a filter or a Will. A message's refusal is its outcome. */
  refused(client: Client, cause: Cause): void {
    const { topic = '' } = cause;
    const fields = { topic: shownTopic(topic) };
    this.#write(client, [deviceIn(topic)], () => ({ type: 'outcome', name: 'refused', fields, failure: cause }));
  }

  closed(client: Client, cause: Cause, wasAdmitted: boolean): void {
    if (!wasAdmitted) this.logins.ended(client, cause);
    const { tenantId, deviceId, authId, subject, topic } = cause;
    this.#write(client, undefined, () => ({
      type: 'connection',
      name: wasAdmitted ? 'closed' : 'refused',
      fields: { tenantId, deviceId, authId, subject, topic: topic && shownTopic(topic) },
      failure: cause,
    }));
  }

  /** Returns the listener to give to the registry actor in place of `onResult`. */
  lookup<Result>(name: string, client: Client, device: DeviceId, onResult: Listener<Result>): Listener<Result> {
    const traces = this.#concerned(client, [device]);
    return timed(traces, client, { type: 'lookup', name, fields: { deviceId: device.deviceId } }, onResult);
  }

  tenantLookup<Result>(tenantId: string, onResult: Listener<Result>): Listener<Result> {
    const traces = [...this.#traces.values()].filter(({ tenants }) => tenants.has(tenantId));
    return timed(traces, undefined, { type: 'lookup', name: 'tenant', fields: { tenantId } }, onResult);
  }

  /** Returns the listener for its outcome. */
  command(client: Client, tenantId: string, command: DeviceCommand): Listener<Failure | undefined> {
    const { deviceId, name, requestId, contentType, arrivedAt } = command;
    const traces = this.#concerned(client, [{ tenantId, deviceId }]);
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

  #concerned(client: Client, named: Named): DeviceTrace[] {
    return [...this.#traces.values()].filter((trace) => trace.concerns(client, named));
  }

  #write(client: Client, named: Named, describe: () => Observation | undefined): void {
    for (const trace of this.#traces.values()) {
      const event = trace.concerns(client, named) ? describe() : undefined;
      if (event !== undefined) trace.write(client, event);
    }
  }
}

function timed<Result>(
  traces: readonly DeviceTrace[],
  client: Client | undefined,
  event: Observation,
  onResult: Listener<Result>,
): Listener<Result> {
  if (traces.length === 0) return onResult;
  const startedAt = performance.now();
  return (result) => {
    const fields = { ...event.fields, ms: millisecondsBetween(startedAt) };
    for (const trace of traces)
      trace.write(client, { ...event, fields, failure: isFailure(result) ? result : undefined });
    onResult(result);
  };
}

function devicesIn(packet: ClientPacket): Named {
  if (packet.cmd === 'subscribe') return packet.subscriptions.map(({ topic }) => deviceIn(topic));
  return packet.cmd === 'unsubscribe' ? packet.unsubscriptions.map(deviceIn) : undefined;
}
