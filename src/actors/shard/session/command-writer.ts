import { type Failure, failure } from '../../../hono/failure.ts';
import { type Publication, publish } from '../../../mqtt/replies.ts';
import type { Eventually } from '../../../util/eventually.ts';
import type { OpenSession } from './ports.ts';

const MAX_PACKET_ID = 0xffff;
const MAX_QUEUED = 1024;

interface Outgoing {
  readonly publication: Omit<Publication, 'messageId'>;
  readonly finish: (result: Failure | undefined) => void;
}

/** Writes commands to one client and waits for their PUBACKs, within its Receive Maximum. */
export class CommandWriter {
  readonly #session: OpenSession;
  readonly #ackTimeoutMs: number;
  readonly #queued = new Set<Outgoing>();
  /** An id stays taken after its timeout: a late PUBACK must not acknowledge a newer command. */
  readonly #unacknowledged = new Map<number, Outgoing['finish']>();
  #lastPacketId = 0;

  constructor(session: OpenSession, ackTimeoutMs: number) {
    this.#session = session;
    this.#ackTimeoutMs = ackTimeoutMs;
  }

  send(publication: Outgoing['publication'], qos: number): Eventually<Failure | undefined> {
    if (this.#session.transport.congested || this.#queued.size >= MAX_QUEUED) {
      return failure('client-not-reading', 'the device has not taken its earlier commands');
    }
    if (qos === 0) return this.#write(publication, undefined);
    return new Promise((resolve) => {
      const finish = (result: Failure | undefined): void => {
        clearTimeout(timer);
        this.#queued.delete(command);
        resolve(result);
      };
      const late = (): void => finish(failure('command-ack-timeout', `no PUBACK within ${this.#ackTimeoutMs} ms`));
      const timer = this.#ackTimeoutMs > 0 ? setTimeout(() => setImmediate(late), this.#ackTimeoutMs) : undefined;
      const command = { publication, finish };
      if (this.#queued.size === 0 && this.#hasRoom) this.#start(command);
      else this.#queued.add(command);
    });
  }

  acknowledged(packetId: number, reasonCode: number): void {
    const refusal =
      reasonCode < 0x80
        ? undefined
        : failure('not-subscribed', `the device refused the command with reason code ${reasonCode}`);
    this.#unacknowledged.get(packetId)?.(refusal);
    this.#unacknowledged.delete(packetId);
    for (const command of this.#queued) {
      if (!this.#hasRoom) return;
      this.#queued.delete(command);
      this.#start(command);
    }
  }

  sessionClosed(): void {
    const gone = failure('not-subscribed', 'the connection ended before the PUBACK');
    for (const finish of this.#unacknowledged.values()) finish(gone);
    for (const { finish } of this.#queued) finish(gone);
  }

  get #hasRoom(): boolean {
    return this.#unacknowledged.size < this.#session.capabilities.receiveMaximum;
  }

  #start({ publication, finish }: Outgoing): void {
    do this.#lastPacketId = (this.#lastPacketId % MAX_PACKET_ID) + 1;
    while (this.#unacknowledged.has(this.#lastPacketId));
    const refusal = this.#write(publication, this.#lastPacketId);
    if (refusal === undefined) this.#unacknowledged.set(this.#lastPacketId, finish);
    else finish(refusal);
  }

  #write(publication: Outgoing['publication'], messageId: number | undefined): Failure | undefined {
    const packet = publish(this.#session.capabilities, { ...publication, messageId });
    if (packet === undefined) return failure('invalid-command', "the command exceeds the device's maximum packet size");
    this.#session.transport.write(packet);
    return undefined;
  }
}
