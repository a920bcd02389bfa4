import { type Failure, failure, isFailure, messageOf, type Reason } from '../../../hono/failure.ts';
import { tokenExpiry } from '../../../hono/identity.ts';
import type { Identity } from '../../../hono/model.ts';
import type { Refusal } from '../../../mailboxes/registry.ts';
import { type ClientPacket, type Disconnect, decodePacket, type PacketFault } from '../../../mqtt/client-packets.ts';
import { type Connect, UNSUPPORTED_VERSION } from '../../../mqtt/connect-packet.ts';
import { violation } from '../../../mqtt/field-reader.ts';
import { PACKET } from '../../../mqtt/framer.ts';
import {
  BEFORE_CONNECT,
  capabilitiesOf,
  disconnect,
  PINGRESP,
  refusingConnack,
  unanswerable,
} from '../../../mqtt/replies.ts';
import { currentTime, type Time } from '../../../util/clock.ts';
import type { ShardTraces } from '../inspection/live-trace/live-traces.ts';
import { beginPacketSpan } from '../inspection/spans.ts';
import { ClientPermissions } from '../permissions/client-permissions.ts';
import { Backlog } from './backlog.ts';
import { clientIdFor, connackFor } from './connect/connack.ts';
import { aboutWill, storeWill, WillPublication } from './connect/last-will.ts';
import { Deadlines } from './deadlines.ts';
import { type Client, PROBE, type SessionHost } from './host.ts';
import { LongWait, type WaitingSession } from './long-wait.ts';
import type { Cause, Transport, TransportListener } from './ports.ts';
import { lookAhead } from './publish/look-ahead.ts';
import { Publisher, type PublishingSession } from './publish/publisher.ts';
import { topicIn, withTopicOfOversized } from './publish/topic-in.ts';
import type { ErrorReports } from './subscribe/error-reports.ts';
import { Subscriptions } from './subscribe/subscriptions.ts';
import type { Timed } from './timer-wheel.ts';

/** A waiting session's socket is read on up to here, so that a small backlog costs no system calls. */
const PAUSE_AT_BYTES = 4096;

const DISCONNECTED = failure('client-disconnected', 'the client sent DISCONNECT');
const HUNG_UP = failure('connection-lost', 'the client closed the connection without DISCONNECT');

const ENDS_WITHOUT_WILL = new Set<Reason>(['shutting-down', 'credentials-withdrawn']);

/** `admitting`: the CONNECT is being checked. `finishing`: only answers are still to be sent. */
type Phase = 'new' | 'admitting' | 'open' | 'finishing' | 'closed';

/**
 * One MQTT connection. Packets are acted on in order: when one must wait, for a lookup or for room downstream, so do
 * all behind it, and soon the socket. Only PINGREQs and PUBACKs overtake, once the wait is long. The parts for
 * publishing and subscribing are made on first use.
 */
export class Session implements TransportListener, PublishingSession, WaitingSession, Client, Timed {
  readonly id: number;
  readonly transport: Transport;
  phase: Phase = 'new';
  capabilities = BEFORE_CONNECT;
  clientId: string | undefined = undefined;
  identity: Identity | undefined = undefined;
  readonly permissions: ClientPermissions;
  dueAt = 0;
  /** Since the epoch. Unlike milliseconds, that fits a small integer. */
  openedAtSeconds = 0;
  publisher: Publisher | undefined = undefined;
  subscriptions: Subscriptions | undefined = undefined;
  readonly #host: SessionHost;
  readonly #deadlines: Deadlines;
  #backlog: Backlog | undefined = undefined;
  #longWait: LongWait | undefined = undefined;
  #will: string | undefined = undefined;
  #waiting = false;
  #inputEnded = false;
  #heardAtMs = 0;
  /** Why the session is ending, once that is known. */
  #cause: Failure | undefined = undefined;
  /** Bytes ahead whose packets' lookups have been started; -1 asks for another look. */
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

  get isOpen(): boolean {
    return this.phase === 'open' || this.phase === 'finishing';
  }

  get client(): Client {
    return this;
  }

  get traces(): ShardTraces | undefined {
    return this.#host.traces;
  }

  get keepAliveSeconds(): number {
    return this.#deadlines.keepAliveSeconds;
  }

  get silentSeconds(): number {
    return this.#deadlines.silentSeconds(this.#host.timers.ticks);
  }

  get hasWill(): boolean {
    return this.#will !== undefined;
  }

  get holdsPackets(): boolean {
    return this.#waiting && this.#backlog !== undefined && this.phase === 'open';
  }

  get errorReports(): ErrorReports | undefined {
    return this.subscriptions?.errors;
  }

  received(bytes: Buffer, size: number): void {
    this.#heardAtMs = this.#host.pacer.heard(this.#heardAtMs);
    this.#deadlines.heardAt = this.#host.timers.ticks;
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

  inputMoved(): void {
    this.#deadlines.heardAt = this.#host.timers.ticks;
    this.#watchClient();
  }

  outputMoved(): void {
    this.#deadlines.stopWaiting();
    this.inputMoved();
    this.subscriptions?.commands?.writer?.progressed();
  }

  uncongested(): void {
    this.#workOffBacklog();
    this.subscriptions?.commands?.writer?.progressed();
  }

  broken(cause: Refusal): void {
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

  overtake(): void {
    const backlog = this.#backlog;
    // Answers to a client that does not read would pile up.
    if (backlog !== undefined && !this.transport.congested) {
      backlog.extract(this.#host.frame, this.capabilities.version, (bytes) => this.#actEarly(bytes));
      if (backlog.size === 0) this.#backlog = undefined;
    }
    if (this.#takesInput()) this.transport.setReading(!this.#isBacklogFull());
  }

  answerUnreadPing(): void {
    if (this.#isBacklogFull() && !this.transport.congested) this.#send(PINGRESP);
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

  finish(cause: Cause): void {
    if (this.phase !== 'open') {
      if (this.phase !== 'finishing') this.close(cause);
      return;
    }
    this.phase = 'finishing';
    if (cause.reason === 'shutting-down') this.#will = undefined;
    this.#cause = cause;
    this.#backlog = undefined;
    if (this.publisher?.isIdle === false) this.transport.setReading(false);
    else this.close(cause);
  }

  /** `silently`: the registry has dropped the client, so nothing is announced in its name. */
  close(cause: Cause, silently = false): void {
    const { phase } = this;
    if (phase === 'closed') return;
    const isProbe = phase === 'new' && this.#backlog === undefined && cause.reason === 'connection-lost';
    const wasOpen = this.isOpen;
    if (wasOpen && this.capabilities.version === 5 && cause !== DISCONNECTED && cause.reason !== 'connection-lost') {
      this.#send(disconnect(this.capabilities, cause));
    }
    this.phase = 'closed';
    this.#cause = cause;
    this.#backlog = undefined;
    this.transport.close();
    this.publisher?.sessionClosed(cause);
    const { tracer } = this.#host;
    const span = wasOpen && tracer ? beginPacketSpan(tracer, 'CLOSE', this) : undefined;
    const end = cause.reason === 'shutting-down' ? 'stopped' : 'ended';
    this.subscriptions?.sessionClosed(silently ? 'silenced' : end, span);
    span?.set({ reason: cause.reason }).end();
    this.#host.timers.cancel(this);
    // An admission under way reports the end itself, when it knows whether there is a place to give back.
    if (phase === 'admitting') return;
    const leave = (will?: Promise<void>): void =>
      this.#host.left(this, isProbe ? PROBE : cause, wasOpen, silently, will);
    // A client keeps its place until its Will is on its way, which bounds the Wills that wait.
    if (this.#will === undefined || silently || ENDS_WITHOUT_WILL.has(cause.reason)) leave();
    else new WillPublication(this.#will, this, this.#host, leave);
  }

  refused(cause: Cause): void {
    this.#host.refused(this, cause);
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

  /** Runs the deadline while it is the client that keeps us waiting. */
  #watchClient(): void {
    const { congested, holdsInput } = this.transport;
    const isAwaited = this.phase === 'new' || this.#backlog !== undefined || congested || holdsInput;
    if (isAwaited && !this.#waiting) this.#deadlines.startWaiting(this.#host.timers.ticks);
    else this.#deadlines.stopWaiting();
    this.#watchDeadlines();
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
      if (backlog.size === 0) this.#backlog = undefined;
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
    this.#watchClient();
    if (this.holdsPackets) {
      this.#longWait ??= new LongWait(this, this.#host.timers);
      this.#longWait.watch();
      if (this.#longWait.hasBegun) this.overtake();
    }
    if (this.#takesInput()) this.transport.setReading(!held || !this.#isBacklogFull());
  }

  #isBacklogFull(): boolean {
    return this.#backlog !== undefined && this.#backlog.size >= PAUSE_AT_BYTES;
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
        if (complete !== true) {
          this.finish(withTopicOfOversized(complete, bytes, frame, end));
          break;
        }
        const next = this.#act(bytes, end, time);
        if (next === undefined) break;
        this.#deadlines.stopWaiting();
        if (this.#lookedAhead > 0) this.#lookedAhead = Math.max(0, this.#lookedAhead - (next - at));
        at = next;
      }
    } catch (error) {
      this.close(failure('internal-error', messageOf(error)));
    }
    return at;
  }

  /** Returns where the next packet begins, or nothing if this one was not consumed. */
  #act(bytes: Buffer, end: number, time: Time): number | undefined {
    const { frame, view } = this.#host;
    const next = frame.end;
    if (frame.type === PACKET.publish) {
      const fault = view.read(bytes, frame, this.capabilities.version);
      this.publisher ??= new Publisher(this, this.#host);
      if (fault === undefined) return this.publisher.offer(bytes, end, time);
      this.finish({ ...fault, topic: topicIn(bytes, frame.bodyStart, frame.end) });
    } else {
      const packet = decodePacket(bytes, frame, this.capabilities.version);
      if (isFailure(packet)) this.#rejectPacket(packet);
      else this.#handle(packet, time.wall);
    }
    return next;
  }

  /** False if the packet must await its turn, as a faulty one does. */
  #actEarly(bytes: Buffer): boolean {
    const { frame } = this.#host;
    if ((frame.type !== PACKET.pingreq && frame.type !== PACKET.puback) || !this.#takesInput()) return false;
    const packet = decodePacket(bytes, frame, this.capabilities.version);
    if (isFailure(packet)) return false;
    this.#handle(packet, Date.now());
    return true;
  }

  /** Only MQTT 5 has a CONNACK for a faulty CONNECT. */
  #rejectPacket(fault: PacketFault): void {
    const { connect } = fault;
    if (connect !== undefined) this.traces?.logins.began(this, connect);
    if (connect?.protocolVersion === 5) this.capabilities = capabilitiesOf(connect);
    if (connect?.protocolVersion === 5 || fault === UNSUPPORTED_VERSION) this.#refuse(fault);
    else this.finish(fault);
  }

  #handle(packet: ClientPacket, now: number): void {
    const expiry = tokenExpiry(this.identity?.validUntil, now);
    this.traces?.received(this, packet, this.subscriptions?.commands?.writer);
    if (packet.cmd === 'pingreq') this.#send(PINGRESP);
    else if (packet.cmd === 'disconnect') this.#disconnect(packet);
    else if (packet.cmd === 'connect') this.#connect(packet);
    else if (expiry !== undefined) this.finish(expiry);
    else if (packet.cmd === 'puback') {
      this.subscriptions?.commands?.writer?.acknowledged(packet.messageId, packet.reasonCode);
    } else {
      const filters = packet.cmd === 'subscribe' ? packet.subscriptions : packet.unsubscriptions;
      const fault = unanswerable(this.capabilities, filters.length);
      this.subscriptions ??= new Subscriptions(this, this.#host);
      if (fault !== undefined) this.finish(fault);
      else if (packet.cmd === 'unsubscribe') this.subscriptions.unsubscribe(packet);
      else {
        this.wait();
        this.later(this.subscriptions.subscribe(packet), () => this.proceed());
      }
    }
  }

  #disconnect({ reasonCode, properties }: Disconnect): void {
    if (properties?.sessionExpiryInterval && !this.capabilities.askedForSession) {
      this.finish(violation('a DISCONNECT cannot ask for a session that the CONNECT did not'));
      return;
    }
    if (reasonCode === 0) this.#will = undefined; // MQTT-3.14.4-3
    this.finish(DISCONNECTED);
  }

  #connect(connect: Connect): void {
    const host = this.#host;
    this.capabilities = capabilitiesOf(connect);
    this.clientId = clientIdFor(connect, this.capabilities);
    host.traces?.logins.began(this, connect);
    const connack = connackFor(connect, this.capabilities, this.clientId, host.frame.maxPacketSize);
    if (isFailure(connack)) {
      this.#refuse(connack);
      return;
    }
    this.phase = 'admitting';
    this.wait();
    this.later(host.admit(this, connect), (refusal) => {
      if (this.closed) host.left(this, refusal ?? (this.#cause as Failure), refusal === undefined, false);
      else if (refusal !== undefined) this.#refuse(refusal);
      else this.#open(connect, connack);
    });
  }

  #open({ keepalive, will }: Connect, connack: Uint8Array): void {
    this.phase = 'open';
    this.#deadlines.startKeepAlive(keepalive);
    this.transport.opened(keepalive);
    this.openedAtSeconds = Math.floor(Date.now() / 1000);
    this.traces?.logins.ended(this, undefined);
    this.#send(connack);
    const stored = will && this.#host.settings.mqtt.wills ? storeWill(will, this.identity, this.#host) : undefined;
    if (isFailure(stored)) {
      const cause = aboutWill({ ...stored, topic: will?.topic });
      this.traces?.refused(this, cause);
      this.refused(cause);
    } else this.#will = stored;
    this.proceed();
  }

  #refuse(cause: Refusal): void {
    this.phase = 'new';
    this.traces?.logins.ended(this, cause);
    this.#send(refusingConnack(this.capabilities, cause));
    this.close(cause);
  }

  #send(packet: Uint8Array): void {
    this.transport.write(packet);
    this.traces?.sent(this, packet);
  }
}
