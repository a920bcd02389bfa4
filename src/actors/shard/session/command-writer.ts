import { type Failure, failure } from '../../../hono/failure.ts';
import type { DeviceId } from '../../../hono/model.ts';
import { type Publication, publish } from '../../../mqtt/replies.ts';
import type { Eventually } from '../../../util/eventually.ts';
import { TransientMap } from '../../../util/transient-map.ts';
import type { OpenSession } from './ports.ts';

const MAX_PACKET_ID = 0xffff;
const MAX_QUEUED = 1024;

interface Outgoing {
  readonly publication: Omit<Publication, 'messageId'>;
  readonly device: DeviceId;
  readonly finish: (result: Failure | undefined) => void;
}

/** Writes commands to one client and waits for their PUBACKs, within its Receive Maximum. */
export class CommandWriter {
  written = 0;
  readonly #session: OpenSession;
  readonly #ackTimeoutMs: number;
  readonly #queued = new Set<Outgoing>();
  /** An id stays taken after its timeout: a late PUBACK must not acknowledge a newer command. */
  readonly #unacknowledged = new TransientMap<number, Outgoing>();
  #lastPacketId = 0;

  constructor(session: OpenSession, ackTimeoutMs: number) {
    this.#session = session;
    this.#ackTimeoutMs = ackTimeoutMs;
  }

  send(publication: Outgoing['publication'], qos: number, device: DeviceId): Eventually<Failure | undefined> {
    if (this.#session.transport.congested || this.#queued.size >= MAX_QUEUED) {
      return failure('client-not-reading', 'the device has not taken its earlier commands');
    }
    if (qos === 0) return this.#write(publication, device, undefined);
    return new Promise((resolve) => {
      const finish = (result: Failure | undefined): void => {
        clearTimeout(timer);
        this.#queued.delete(command);
        resolve(result);
      };
      const late = (): void => finish(failure('command-ack-timeout', `no PUBACK within ${this.#ackTimeoutMs} ms`));
      const timer = this.#ackTimeoutMs > 0 ? setTimeout(() => setImmediate(late), this.#ackTimeoutMs) : undefined;
      const command = { publication, device, finish };
      if (this.#queued.size === 0 && this.#hasRoom) this.#start(command);
      else this.#queued.add(command);
    });
  }

  acknowledged(packetId: number, reasonCode: number): void {
    const refusal =
      reasonCode < 0x80
        ? undefined
        : failure('not-subscribed', `the device refused the command with reason code ${reasonCode}`);
    this.#unacknowledged.get(packetId)?.finish(refusal);
    this.#unacknowledged.delete(packetId);
    for (const command of this.#queued) {
      if (!this.#hasRoom) return;
      this.#queued.delete(command);
      this.#start(command);
    }
  }

  deviceOf(packetId: number): DeviceId | undefined {
    return this.#unacknowledged.get(packetId)?.device;
  }

  sessionClosed(): void {
    const gone = failure('not-subscribed', 'the connection ended before the PUBACK');
    for (const { finish } of this.#unacknowledged.values()) finish(gone);
    for (const { finish } of this.#queued) finish(gone);
  }

  get #hasRoom(): boolean {
    return this.#unacknowledged.size < this.#session.capabilities.receiveMaximum;
  }

  #start(command: Outgoing): void {
    const { publication, device, finish } = command;
    do this.#lastPacketId = (this.#lastPacketId % MAX_PACKET_ID) + 1;
    while (this.#unacknowledged.has(this.#lastPacketId));
    const refusal = this.#write(publication, device, this.#lastPacketId);
    if (refusal === undefined) this.#unacknowledged.set(this.#lastPacketId, command);
    else finish(refusal);
  }

  #write(publication: Outgoing['publication'], device: DeviceId, messageId: number | undefined): Failure | undefined {
    const packet = publish(this.#session.capabilities, { ...publication, messageId });
    if (packet === undefined) return failure('invalid-command', "the command exceeds the device's maximum packet size");
    this.#session.transport.write(packet);
    this.#session.traces?.sent(this.#session, packet, [device]);
    this.written++;
    return undefined;
  }
}
