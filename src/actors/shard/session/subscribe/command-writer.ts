import type { Settings } from '../../../../config/settings.ts';
import { type Failure, failure } from '../../../../hono/failure.ts';
import type { DeviceId } from '../../../../hono/model.ts';
import type { CommandClients } from '../../../../mailboxes/command-clients.ts';
import { type Publication, publish } from '../../../../mqtt/replies.ts';
import type { Eventually } from '../../../../util/eventually.ts';
import { TransientMap } from '../../../../util/transient-map.ts';
import type { Client } from '../client.ts';
import { TICK_MS } from '../deadlines.ts';
import type { SessionObserver } from '../observer.ts';
import type { Timed, TimerWheel } from '../timer-wheel.ts';

const MAX_PACKET_ID = 0xffff;
const MAX_QUEUED = 1024;
/** For a connection that is probably dead: it has missed a deadline, or its device has subscribed on another. */
const SHORT_WAIT_MS = 5000;
/** What the kernel has taken leaves it unseen, so each such piece that is unacknowledged gets a timeout of its own. */
const PIECE_BYTES = 64 * 1024;
const MAX_PIECES = 16;
/** How soon a command that waits for its turn is found to have expired. */
const QUEUE_CHECK_TICKS = 1000 / TICK_MS;

const BEHIND = failure('client-not-reading', 'the device has not taken its earlier commands');
const NOT_WRITTEN = failure('not-subscribed', 'the connection ended before the command was written');
const UNCONFIRMED = failure('command-unconfirmed', 'the connection ended before the PUBACK');
const MOVED = failure('command-unconfirmed', 'the device has subscribed on another connection, and sent no PUBACK');

export interface WriterHost {
  readonly settings: Settings;
  readonly observer: SessionObserver;
  readonly timers: TimerWheel;
  readonly commands: Pick<CommandClients<never>, 'concludedLate'>;
}

/** The caller's side of one command. The writer keeps it for as long as the command is in doubt. */
export interface CommandTicket {
  readonly key: string;
  /** Its `requestKey`, or empty for a one-way command. */
  readonly request: string;
  readonly device: DeviceId;
  readonly subscription: { readonly isSuperseded: boolean };
  /** Asked just before the command is written, and while it waits for that. */
  obstacle(): Failure | undefined;
  /** Called once, which may be long after the sender has heard of a timeout. */
  ended(result: Failure | undefined): void;
}

/** A command's result, or the promise of it. It is wrapped so that a caller need not wait for the PUBACK. */
export interface Underway {
  readonly outcome: Eventually<Failure | undefined>;
}

interface Outgoing {
  readonly ticket: CommandTicket;
  readonly qos: number;
  readonly size: number;
  /** Until it is written. */
  publication: Omit<Publication, 'messageId'> | undefined;
  /** Its place among the commands that were written. */
  sequence: number;
  /** The tick at which it was queued, and then that at which it was written. */
  since: number;
  /** Set for a copy that has joined after a timeout. */
  dueBy: number | undefined;
  wait: PromiseWithResolvers<Failure | undefined> | undefined;
  end: Underway | undefined;
}

/**
 * Writes commands to one client, each once, as fast as it reads and within its Receive Maximum. A command is in doubt
 * until its PUBACK or response comes or the connection ends. A timeout only ends its sender's wait.
 */
export class CommandWriter implements Timed {
  written = 0;
  dueAt = 0;
  readonly #client: Client;
  readonly #host: WriterHost;
  readonly #byKey = new TransientMap<string, Outgoing>();
  readonly #queued = new Set<Outgoing>();
  readonly #awaited = new TransientMap<string, Outgoing>();
  readonly #unacknowledged = new TransientMap<number, Outgoing>();
  #unacknowledgedBytes = 0;
  #lastPacketId = 0;
  #newestAcknowledged = 0;
  #progressAt = 0;

  constructor(client: Client, host: WriterHost) {
    this.#client = client;
    this.#host = host;
  }

  /** Undefined unless the connection has this command already. */
  join(key: string): Underway | undefined {
    const command = this.#byKey.get(key);
    if (command === undefined || command.end !== undefined) return command?.end;
    if (command.wait === undefined) command.dueBy = this.#host.timers.ticks + this.#shortWait;
    return { outcome: this.#await(command) };
  }

  /** For a command that `join` does not know. */
  send(ticket: CommandTicket, publication: Omit<Publication, 'messageId'>, qos: number): Underway {
    const command: Outgoing = {
      ticket,
      qos,
      size: publication.payload.length,
      publication,
      sequence: Number.POSITIVE_INFINITY,
      since: this.#host.timers.ticks,
      dueBy: undefined,
      wait: undefined,
      end: undefined,
    };
    const outcome = this.#await(command);
    this.#byKey.set(ticket.key, command);
    if (this.#queued.size === 0 && this.#canWrite(command)) this.#write(command);
    else if (this.#queued.size < MAX_QUEUED) this.#queued.add(command);
    else this.#end(command, BEHIND);
    return { outcome };
  }

  acknowledged(packetId: number, reasonCode: number): void {
    const command = this.#unacknowledged.get(packetId);
    if (command === undefined) return;
    this.#unacknowledged.delete(packetId);
    this.#unacknowledgedBytes -= command.size;
    this.#newestAcknowledged = Math.max(this.#newestAcknowledged, command.sequence);
    this.#end(
      command,
      reasonCode < 0x80
        ? undefined
        : failure('command-refused', `the device refused the command with reason code ${reasonCode}`),
    );
    this.progressed();
  }

  /** The device has responded to the command. Its packet id stays taken until the PUBACK. */
  answered(key: string): void {
    const command = this.#byKey.get(key);
    if (command !== undefined && command.publication === undefined) this.#end(command, undefined);
  }

  /** The client has read or acknowledged something. */
  progressed(): void {
    this.#progressAt = this.#host.timers.ticks;
    for (const command of this.#queued) {
      if (!this.#canWrite(command)) return;
      this.#write(command);
    }
  }

  /** Has the deadlines looked at again. */
  review(): void {
    if (this.#awaited.size > 0) this.#host.timers.schedule(this, this.#host.timers.ticks + 1);
  }

  due(): void {
    const { timers } = this.#host;
    let next = Number.POSITIVE_INFINITY;
    for (const command of this.#awaited.values()) {
      const isQueued = command.publication !== undefined;
      const deadline = this.#deadlineOf(command);
      const obstacle = isQueued ? command.ticket.obstacle() : undefined;
      if (obstacle !== undefined) this.#end(command, obstacle);
      else if (deadline > timers.ticks)
        next = Math.min(next, deadline, isQueued ? timers.ticks + QUEUE_CHECK_TICKS : next);
      else if (isQueued) this.#end(command, BEHIND);
      else this.#report(command, command.ticket.subscription.isSuperseded ? MOVED : this.#timeout);
    }
    if (Number.isFinite(next)) timers.schedule(this, next);
  }

  deviceOf(packetId: number): DeviceId | undefined {
    return this.#unacknowledged.get(packetId)?.ticket.device;
  }

  sessionClosed(): void {
    this.#host.timers.cancel(this);
    for (const command of this.#unacknowledged.values()) this.#end(command, UNCONFIRMED);
    for (const command of this.#queued) this.#end(command, NOT_WRITTEN);
  }

  get #timeout(): Failure {
    const { commandAckTimeoutMs } = this.#host.settings.mqtt;
    return failure('command-ack-timeout', `no PUBACK, and no progress for ${commandAckTimeoutMs} ms`);
  }

  /** In ticks. */
  get #fullWait(): number {
    return Math.ceil(this.#host.settings.mqtt.commandAckTimeoutMs / TICK_MS) || Number.POSITIVE_INFINITY;
  }

  get #shortWait(): number {
    return Math.min(this.#fullWait, SHORT_WAIT_MS / TICK_MS);
  }

  #deadlineOf({ ticket, sequence, since, dueBy }: Outgoing): number {
    // PUBACKs come in order (MQTT-4.6.0-2), so one that was passed over is not about to come.
    const from = 1 + (sequence < this.#newestAcknowledged ? since : Math.max(since, this.#progressAt));
    const pieces = Math.min(MAX_PIECES, Math.ceil((1 + this.#unacknowledgedBytes) / PIECE_BYTES));
    const deadline = dueBy ?? from + pieces * this.#fullWait;
    return ticket.subscription.isSuperseded ? Math.min(deadline, from + this.#shortWait) : deadline;
  }

  #await(command: Outgoing): Promise<Failure | undefined> {
    command.wait ??= Promise.withResolvers();
    this.#awaited.set(command.ticket.key, command);
    this.review();
    return command.wait.promise;
  }

  #canWrite({ qos }: Outgoing): boolean {
    const { transport, capabilities } = this.#client;
    return !transport.congested && (qos === 0 || this.#unacknowledged.size < capabilities.receiveMaximum);
  }

  #write(command: Outgoing): void {
    const { ticket, qos } = command;
    const messageId = qos === 0 ? undefined : this.#nextPacketId();
    const obstacle = ticket.obstacle();
    const publication = { ...command.publication, messageId } as Publication;
    const packet = obstacle ? undefined : publish(this.#client.capabilities, publication);
    if (packet === undefined) {
      this.#end(
        command,
        obstacle ?? failure('invalid-command', "the command exceeds the device's maximum packet size"),
      );
      return;
    }
    this.#queued.delete(command);
    command.publication = undefined;
    command.sequence = ++this.written;
    command.since = this.#host.timers.ticks;
    if (messageId === undefined) this.#end(command, undefined);
    else {
      this.#unacknowledged.set(messageId, command);
      this.#unacknowledgedBytes += command.size;
    }
    this.#client.transport.write(packet);
    this.#host.observer.sent(this.#client, packet, ticket.device);
  }

  #nextPacketId(): number {
    do this.#lastPacketId = (this.#lastPacketId % MAX_PACKET_ID) + 1;
    while (this.#unacknowledged.has(this.#lastPacketId));
    return this.#lastPacketId;
  }

  #report(command: Outgoing, result: Failure | undefined): void {
    command.wait?.resolve(result);
    command.wait = undefined;
    this.#awaited.delete(command.ticket.key);
  }

  #end(command: Outgoing, result: Failure | undefined): void {
    if (command.end !== undefined) return;
    const { ticket, wait } = command;
    command.end = { outcome: result };
    this.#queued.delete(command);
    this.#report(command, result);
    ticket.ended(result);
    if (wait !== undefined || result === UNCONFIRMED) this.#byKey.delete(ticket.key);
    // A copy may be on its way here, so the key is kept until the command actor knows.
    else this.#host.commands.concludedLate(ticket.key, ticket.request, result, () => this.#byKey.delete(ticket.key));
  }
}
