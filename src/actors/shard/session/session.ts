import { randomUUID } from 'node:crypto';
import type { IConnectPacket, Packet } from 'mqtt-packet';
import { type Failure, failure, isFailure, messageOf } from '../../../hono/failure.ts';
import { tokenExpiry } from '../../../hono/identity.ts';
import type { Identity } from '../../../hono/model.ts';
import type { Refusal } from '../../../mailboxes/registry.ts';
import { decodePacket, violation } from '../../../mqtt/codec.ts';
import { PACKET, uint16At } from '../../../mqtt/framer.ts';
import {
  acceptingConnack,
  BEFORE_CONNECT,
  capabilitiesOf,
  disconnect,
  PINGRESP,
  refusingConnack,
} from '../../../mqtt/replies.ts';
import { currentTime, type Time } from '../../../util/clock.ts';
import type { Timed } from '../../../util/timer-wheel.ts';
import { ClientPermissions } from '../permissions/client-permissions.ts';
import { Backlog } from './backlog.ts';
import { connectRefusal, serverProperties } from './connect.ts';
import { Deadlines } from './deadlines.ts';
import type { ErrorReports } from './error-reports.ts';
import type { Client, SessionHost } from './host.ts';
import { lookAhead } from './look-ahead.ts';
import type { Transport, TransportListener } from './ports.ts';
import { Publisher, type PublishingSession } from './publisher.ts';
import { Subscriptions } from './subscriptions.ts';

/** A waiting session's socket is read on up to here, so that a small backlog costs no system calls. */
const PAUSE_AT_BYTES = 4096;

const DISCONNECTED = failure('client-disconnected', 'the client sent DISCONNECT');
const HUNG_UP = failure('connection-lost', 'the client closed the connection without DISCONNECT');

/** `admitting`: the CONNECT is being checked. `finishing`: only answers are still to be sent. */
type Phase = 'new' | 'admitting' | 'open' | 'finishing' | 'closed';

/**
 * One MQTT connection. Packets are acted on strictly in order: when one must wait, for a lookup or for room
 * downstream, so do all behind it, and soon the socket. The parts for publishing and subscribing are made on first use.
 */
export class Session implements TransportListener, PublishingSession, Client, Timed {
  readonly id: number;
  readonly transport: Transport;
  phase: Phase = 'new';
  capabilities = BEFORE_CONNECT;
  clientId: string | undefined = undefined;
  identity: Identity | undefined = undefined;
  readonly permissions: ClientPermissions;
  dueAt = 0;
  readonly #host: SessionHost;
  readonly #deadlines: Deadlines;
  #backlog: Backlog | undefined = undefined;
  #publisher: Publisher | undefined = undefined;
  #subscriptions: Subscriptions | undefined = undefined;
  #waiting = false;
  #inputEnded = false;
  /** Why the session is ending, once that is known. */
  #cause: Failure | undefined = undefined;
  /** Packets ahead whose lookups have been started; -1 asks for another look. */
  #lookedAhead = 0;

  constructor(id: number, transport: Transport, host: SessionHost) {
    this.id = id;
    this.transport = transport;
    this.#host = host;
    this.permissions = new ClientPermissions(this, host.permissions);
    this.#deadlines = new Deadlines(host.timers.ticks, host.settings.mqtt.connectTimeoutMs);
    this.#watchDeadlines();
  }

  get closed(): boolean {
    return this.phase === 'closed';
  }

  get errorReports(): ErrorReports | undefined {
    return this.#subscriptions?.errors;
  }

  received(bytes: Buffer, size: number): void {
    const { ticks } = this.#host.timers;
    this.#host.heard(this.#deadlines.heardAt !== ticks || this.phase === 'new');
    this.#deadlines.heardAt = ticks;
    if (this.phase === 'finishing' || this.phase === 'closed') return;
    if (this.#backlog !== undefined) {
      this.#backlog.append(bytes, size);
      this.#workOffBacklog();
      return;
    }
    const done = this.#process(bytes, 0, size);
    if (done === size) return;
    if (this.#takesInput()) this.#backlog = new Backlog(bytes, done, size);
    this.#afterInput();
  }

  inputEnded(): void {
    this.#inputEnded = true;
    this.#workOffBacklog();
  }

  uncongested(): void {
    if (this.phase === 'open') this.#deadlines.stopWaiting();
    this.#workOffBacklog();
  }

  broken(cause: Failure): void {
    // What the client sent before it went is still forwarded: it may not have been waiting for any answer.
    if (this.#backlog === undefined || this.phase === 'new') this.close(this.#cause ?? cause);
    else this.inputEnded();
  }

  wait(): void {
    this.#waiting = true;
  }

  proceed(): void {
    this.#waiting = false;
    this.#deadlines.heardAt = this.#host.timers.ticks;
    this.#workOffBacklog();
  }

  lookAhead(): void {
    if (this.#lookedAhead === 0) this.#lookedAhead = -1;
  }

  later<Value>(value: Promise<Value>, next: (value: Value) => void): void {
    value.then(next).catch((error: unknown) => this.close(failure('internal-error', messageOf(error))));
  }

  allAnswered(): void {
    if (this.phase === 'finishing') this.close(this.#cause as Failure);
  }

  finish(cause: Failure): void {
    if (this.phase !== 'open') {
      if (this.phase !== 'finishing') this.close(cause);
      return;
    }
    this.phase = 'finishing';
    this.#cause = cause;
    this.#backlog = undefined;
    if (this.#publisher?.isIdle === false) this.transport.setReading(false);
    else this.close(cause);
  }

  /** `silently`: the registry has dropped the client, so nothing is announced in its name. */
  close(cause: Refusal, silently = false): void {
    const { phase } = this;
    if (phase === 'closed') return;
    const wasOpen = phase === 'open' || phase === 'finishing';
    if (wasOpen && this.capabilities.version === 5 && cause !== DISCONNECTED && cause.reason !== 'connection-lost') {
      this.transport.write(disconnect(this.capabilities, cause));
    }
    this.phase = 'closed';
    this.#cause = cause;
    this.#backlog = undefined;
    this.transport.close();
    this.#publisher?.sessionClosed();
    this.#subscriptions?.sessionClosed(silently);
    this.#host.timers.cancel(this);
    // An admission under way reports the end itself, when it knows whether there is a place to give back.
    if (phase !== 'admitting') this.#host.left(this, cause, wasOpen, silently);
  }

  due(): void {
    const { ticks } = this.#host.timers;
    // A client whose packets we hold back is not the silent one.
    if (this.phase !== 'open' || this.#waiting) this.#deadlines.heardAt = ticks;
    const awaited = this.phase === 'new' ? 'connect' : this.transport.congested ? 'reading' : 'packet';
    const cause = this.#deadlines.missed(ticks, awaited);
    if (cause === undefined) this.#watchDeadlines();
    else this.close(cause);
  }

  #watchDeadlines(): void {
    const { next } = this.#deadlines;
    if (next !== undefined && !this.closed) this.#host.timers.schedule(this, next);
  }

  #takesInput(): boolean {
    return this.phase !== 'finishing' && this.phase !== 'closed';
  }

  #workOffBacklog(): void {
    const backlog = this.#backlog;
    if (backlog !== undefined) {
      backlog.start = this.#process(backlog.bytes, backlog.start, backlog.end);
      if (backlog.start === backlog.end) this.#backlog = undefined;
    }
    this.#afterInput();
  }

  #afterInput(): void {
    if (!this.#takesInput()) return;
    const backlog = this.#backlog;
    const held = this.#waiting || this.transport.congested;
    if (this.#inputEnded && !held) {
      this.finish(HUNG_UP);
      return;
    }
    if (backlog !== undefined && this.#lookedAhead < 0) {
      this.#lookedAhead = lookAhead(this.#host, backlog, this);
    }
    if (this.#waiting || (backlog === undefined && this.phase === 'open')) this.#deadlines.stopWaiting();
    else this.#deadlines.startWaiting(this.#host.timers.ticks);
    this.#watchDeadlines();
    this.transport.setReading(!held || backlog === undefined || backlog.end - backlog.start < PAUSE_AT_BYTES);
  }

  /** Returns how far it got. */
  #process(bytes: Buffer, start: number, end: number): number {
    const { frame } = this.#host;
    const time = currentTime();
    let at = start;
    try {
      while (at < end && !this.#waiting && this.#takesInput() && !this.transport.congested) {
        const complete = frame.scan(bytes, at, end, this.capabilities.version);
        if (complete === false) break;
        const next = frame.end;
        if (complete !== true) this.finish(complete);
        else if (this.#act(bytes, time)) {
          at = next;
          this.#deadlines.stopWaiting();
          if (this.#lookedAhead > 0) this.#lookedAhead--;
        }
      }
    } catch (error) {
      this.close(failure('internal-error', messageOf(error)));
    }
    return at;
  }

  /** False if the packet was not consumed. */
  #act(bytes: Buffer, time: Time): boolean {
    const { frame, view } = this.#host;
    if (frame.type === PACKET.publish) {
      const fault = view.read(bytes, frame, this.capabilities.version);
      this.#publisher ??= new Publisher(this, this.#host);
      if (fault === undefined) return this.#publisher.offer(bytes, time);
      this.finish(fault);
    } else if (frame.type === PACKET.pingreq && frame.flags === 0 && frame.end === frame.bodyStart) {
      this.transport.write(PINGRESP);
    } else if (frame.isPlainPuback(bytes)) {
      this.#handle({ cmd: 'puback', messageId: uint16At(bytes, frame.bodyStart) }, time.wall);
    } else {
      // A copy: the next read of any connection reuses `bytes`, and a CONNECT's password is needed after that.
      const packet = decodePacket(Buffer.from(bytes.subarray(frame.start, frame.end)), this.capabilities.version);
      if (!isFailure(packet)) this.#handle(packet, time.wall);
      else if (packet.reason === 'unsupported-protocol-version' && this.phase === 'new') this.#refuse(packet);
      else this.finish(packet);
    }
    return true;
  }

  #handle(packet: Packet, now: number): void {
    const expiry = tokenExpiry(this.identity?.validUntil, now);
    if (packet.cmd === 'disconnect') this.finish(DISCONNECTED);
    else if (packet.cmd === 'connect' && this.phase === 'new') this.#connect(packet);
    else if (expiry !== undefined) this.finish(expiry);
    else if (packet.cmd === 'puback') {
      this.#subscriptions?.commands?.writer?.acknowledged(packet.messageId ?? 0, packet.reasonCode ?? 0);
    } else if (packet.cmd === 'subscribe') {
      this.#subscriptions ??= new Subscriptions(this, this.#host);
      this.wait();
      this.later(this.#subscriptions.subscribe(packet), () => this.proceed());
    } else if (packet.cmd === 'unsubscribe') {
      this.#subscriptions ??= new Subscriptions(this, this.#host);
      this.#subscriptions.unsubscribe(packet);
    } else this.finish(violation(`a client must not send ${packet.cmd.toUpperCase()} here`));
  }

  #connect(connect: IConnectPacket): void {
    this.capabilities = capabilitiesOf(connect);
    const clientId = connect.clientId || randomUUID();
    this.clientId = clientId;
    const fault = connectRefusal(connect);
    if (fault !== undefined) {
      this.#refuse(fault);
      return;
    }
    this.phase = 'admitting';
    this.wait();
    this.later(this.#host.admit(this, connect), (refusal) => {
      if (this.closed) this.#host.left(this, refusal ?? (this.#cause as Failure), refusal === undefined, false);
      else if (refusal !== undefined) this.#refuse(refusal);
      else {
        this.phase = 'open';
        this.#deadlines.startKeepAlive(connect.keepalive ?? 0);
        this.transport.write(
          acceptingConnack(this.capabilities, serverProperties(connect, clientId, this.#host.frame.maxPacketSize)),
        );
        this.proceed();
      }
    });
  }

  #refuse(cause: Refusal): void {
    this.phase = 'new';
    this.transport.write(refusingConnack(this.capabilities, cause));
    this.close(cause);
  }
}
