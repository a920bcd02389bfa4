import { type Failure, failure, isFailure, type Reason } from '../../../hono/failure.ts';
import { tokenExpiry } from '../../../hono/identity.ts';
import type { Identity } from '../../../hono/model.ts';
import type { Refusal } from '../../../mailboxes/registry.ts';
import { type ClientPacket, type Disconnect, decodePacket, type PacketFault } from '../../../mqtt/client-packets.ts';
import { type Connect, UNSUPPORTED_VERSION } from '../../../mqtt/connect-packet.ts';
import { violation } from '../../../mqtt/field-reader.ts';
import { type Framer, PACKET } from '../../../mqtt/framer.ts';
import type { PublishView } from '../../../mqtt/publish-view.ts';
import {
  BEFORE_CONNECT,
  capabilitiesOf,
  disconnect,
  PINGRESP,
  refusingConnack,
  unanswerable,
} from '../../../mqtt/replies.ts';
import type { Pacer } from '../../../runtime/pacer.ts';
import { currentTime, type Time } from '../../../util/clock.ts';
import { ClientPermissions } from '../permissions/client-permissions.ts';
import type { ShardPermissions } from '../permissions/shard-permissions.ts';
import { Backlog } from './backlog.ts';
import { type Cause, type Client, PROBE } from './client.ts';
import { clientIdFor, connackFor } from './connect/connack.ts';
import { forwardWill, storeWill } from './connect/last-will.ts';
import { Deadlines } from './deadlines.ts';
import { HeldMessage, internalError } from './publish/forward.ts';
import { lookAhead } from './publish/look-ahead.ts';
import { MAX_IN_FLIGHT, Publisher, type PublishHost, type PublishingClient } from './publish/publisher.ts';
import { topicIn, withTopicOfOversized } from './publish/topic-in.ts';
import type { ErrorReports } from './subscribe/error-reports.ts';
import { type SubscribeHost, Subscriptions } from './subscribe/subscriptions.ts';
import type { Timed } from './timer-wheel.ts';
import type { Transport, TransportListener } from './transport.ts';

/** A waiting session's socket is read on up to here, so that a small backlog costs no system calls. */
const PAUSE_AT_BYTES = 4096;

const DISCONNECTED = failure('client-disconnected', 'the client sent DISCONNECT');
const HUNG_UP = failure('connection-lost', 'the client closed the connection without DISCONNECT');

const ENDS_WITHOUT_WILL = new Set<Reason>(['shutting-down', 'credentials-withdrawn', 'certificate-revoked']);

/** Everything that the sessions of one shard share. */
export type SessionHost = PublishHost &
  SubscribeHost & {
    readonly pacer: Pick<Pacer, 'heard'>;
    readonly frame: Framer;
    readonly view: PublishView;
    readonly permissions: ShardPermissions;
    /** Never rejects. An admitted client holds its place until `left` is called with `wasAdmitted`. */
    admit(client: Client, connect: Connect): Promise<Refusal | undefined>;
    /** The login under way is not worth a costly check any more. It still ends as any other does. */
    abandon(client: Client): void;
    /** Exactly once for each session. `will` resolves when its Will has an outcome. */
    left(client: Client, cause: Cause, wasAdmitted: boolean, silently: boolean, will?: Promise<void>): void;
  };

/** `admitting`: the CONNECT is being checked. `finishing`: only answers are still to be sent. */
type Phase = 'new' | 'admitting' | 'open' | 'finishing' | 'closed';

/** `acks`: too many messages have no answer yet. A held message waits for a lookup, a mapper or room downstream. */
type Wait = { readonly on: 'login' | 'suback' | 'acks' } | HeldMessage;

/**
 * One MQTT connection. Packets are acted on in order: when one must wait, so do all behind it, and soon the socket.
 * Only PINGREQs and PUBACKs overtake, once the wait is long. The parts for publishing and subscribing are made on
 * first use.
 */
export class Session implements TransportListener, PublishingClient, Timed {
  readonly id: number;
  readonly transport: Transport;
  phase: Phase = 'new';
  wait: Wait | undefined = undefined;
  capabilities = BEFORE_CONNECT;
  clientId: string | undefined = undefined;
  identity: Identity | undefined = undefined;
  readonly permissions: ClientPermissions;
  dueAt = 0;
  heardAt = 0;
  /** Since the epoch. Unlike milliseconds, that fits a small integer. */
  openedAtSeconds = 0;
  publisher: Publisher | undefined = undefined;
  subscriptions: Subscriptions | undefined = undefined;
  readonly #host: SessionHost;
  readonly #deadlines: Deadlines;
  #backlog: Backlog | undefined = undefined;
  #will: string | undefined = undefined;
  #inputEnded = false;
  /** Why the session is ending, once that is known. */
  #cause: Failure | undefined = undefined;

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

  get keepAliveSeconds(): number {
    return this.#deadlines.keepAliveSeconds;
  }

  get silentSeconds(): number {
    return this.#deadlines.silentSeconds(this.#host.timers.ticks);
  }

  get hasWill(): boolean {
    return this.#will !== undefined;
  }

  get errorReports(): ErrorReports | undefined {
    return this.subscriptions?.errors;
  }

  received(bytes: Buffer, size: number): void {
    this.heardAt = this.#host.pacer.heard(this.heardAt);
    this.#deadlines.heardAt = this.#host.timers.ticks;
    if (!this.#takesInput()) return;
    if (this.#backlog !== undefined) {
      this.#backlog.append(bytes, size);
      this.#workOffBacklog();
      return;
    }
    const done = this.#process(bytes, 0, size);
    if (done < size && this.#takesInput()) this.#backlog = new Backlog(bytes, done, size);
    if (this.#hasInput()) this.#afterInput();
  }

  inputEnded(): void {
    this.#inputEnded = true;
    // A client that has timed out looks like one that has closed only its own side. Only a message needs the login now.
    if (this.phase === 'admitting' && !this.#backlog?.hasPublish(this.#host.frame, this.capabilities.version)) {
      this.#host.abandon(this);
    }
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
    if (this.#hasInput() && this.phase !== 'new') this.inputEnded();
    else this.close(this.#cause ?? cause);
  }

  proceed(next?: HeldMessage): void {
    this.wait = next;
    this.#deadlines.heardAt = this.#host.timers.ticks;
    this.#workOffBacklog();
  }

  answered(unanswered: number): void {
    if (this.wait?.on === 'acks' && unanswered <= MAX_IN_FLIGHT / 2) this.proceed();
    else if (this.phase === 'finishing' && unanswered === 0) this.close(this.#cause as Failure);
  }

  finish(cause: Cause): void {
    if (this.phase !== 'open') {
      if (this.phase !== 'finishing') this.close(cause);
      return;
    }
    this.#stopInput('finishing', cause);
    if (cause.reason === 'shutting-down') this.#will = undefined;
    if (this.publisher?.unanswered) this.transport.setReading(false);
    else this.close(cause);
  }

  close(cause: Cause, silently = false): void {
    const { phase, isOpen: wasOpen } = this;
    const host = this.#host;
    if (phase === 'closed') return;
    const isProbe = phase === 'new' && this.#backlog === undefined && cause.reason === 'connection-lost';
    if (wasOpen && this.capabilities.version === 5 && cause !== DISCONNECTED && cause.reason !== 'connection-lost') {
      this.#send(disconnect(this.capabilities, cause));
    }
    this.#stopInput('closed', cause);
    this.transport.close();
    const span = wasOpen ? host.observer.began(this, 'CLOSE') : undefined;
    const end = cause.reason === 'shutting-down' ? 'stopped' : 'ended';
    this.subscriptions?.sessionClosed(silently ? 'silenced' : end, span);
    span?.set({ reason: cause.reason }).end();
    host.timers.cancel(this);
    // An admission under way reports the end itself, when it knows whether there is a place to give back.
    if (phase === 'admitting') {
      host.abandon(this);
      return;
    }
    const leave = (will?: Promise<void>): void => host.left(this, isProbe ? PROBE : cause, wasOpen, silently, will);
    // A client keeps its place until its Will is on its way, which bounds the Wills that wait.
    if (this.#will === undefined || silently || ENDS_WITHOUT_WILL.has(cause.reason)) leave();
    else forwardWill(this.#will, this, host, leave);
  }

  due(): void {
    const { ticks } = this.#host.timers;
    const { congested } = this.transport;
    // A client whose packets we hold back is not the silent one.
    if (this.phase !== 'open' || this.wait !== undefined) this.#deadlines.heardAt = ticks;
    const cause = this.#deadlines.missed(ticks, this.phase === 'new' ? 'connect' : congested ? 'reading' : 'packet');
    if (cause !== undefined) {
      this.close(cause);
      return;
    }
    // A PINGREQ may be stuck in a socket that is not being read.
    const isPingDue = this.#deadlines.checkHold(ticks, this.#holdsPackets());
    if (isPingDue && this.#isBacklogFull() && !congested) this.#send(PINGRESP);
    if (this.#holdsPackets()) this.#afterInput();
    else this.#watchDeadlines();
  }

  #stopInput(phase: 'finishing' | 'closed', cause: Cause): void {
    if (this.wait instanceof HeldMessage) this.wait.drop(cause);
    this.phase = phase;
    this.#cause = cause;
    this.wait = this.#backlog = undefined;
  }

  #waitFor<Value>(on: 'login' | 'suback', value: Promise<Value>, next: (value: Value) => void): void {
    this.wait = { on };
    value.then(next).catch((error: unknown) => this.close(internalError(error)));
  }

  /** Runs the deadline while it is the client that keeps us waiting. */
  #watchClient(): void {
    const { congested, holdsInput } = this.transport;
    const isAwaited = this.phase === 'new' || this.#backlog !== undefined || congested || holdsInput;
    if (isAwaited && this.wait === undefined) this.#deadlines.startWaiting(this.#host.timers.ticks);
    else this.#deadlines.stopWaiting();
    this.#watchDeadlines();
  }

  #watchDeadlines(): void {
    const { next } = this.#deadlines;
    if (Number.isFinite(next) && !this.closed) this.#host.timers.schedule(this, next);
  }

  #takesInput(): boolean {
    return this.phase !== 'finishing' && this.phase !== 'closed';
  }

  #hasInput(): boolean {
    return this.#backlog !== undefined || this.wait instanceof HeldMessage;
  }

  #holdsPackets(): boolean {
    return this.phase === 'open' && this.wait !== undefined && this.#hasInput();
  }

  #isBacklogFull(): boolean {
    return this.#backlog !== undefined && this.#backlog.size >= PAUSE_AT_BYTES;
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
    const { frame, view, timers } = this.#host;
    const backlog = this.#backlog;
    const held = this.wait !== undefined || this.transport.congested;
    if (this.#inputEnded && !held) {
      this.finish(HUNG_UP);
      return;
    }
    if (backlog !== undefined && this.wait?.on === 'lookup') lookAhead(this, backlog, frame, view);
    const isLongWait = this.#holdsPackets() && this.#deadlines.hold(timers.ticks);
    this.#watchClient();
    // Answers to a client that does not read would pile up.
    if (isLongWait && backlog !== undefined && !this.transport.congested) {
      backlog.extract(frame, this.capabilities.version, (bytes) => this.#overtake(bytes));
      if (backlog.size === 0) this.#backlog = undefined;
    }
    if (this.#takesInput()) this.transport.setReading(!held || !this.#isBacklogFull());
  }

  /** Returns how far it got. */
  #process(bytes: Buffer, start: number, end: number): number {
    const { frame } = this.#host;
    const time = currentTime();
    let at = start;
    try {
      while (at < end && this.wait === undefined && this.#takesInput() && !this.transport.congested) {
        const complete = frame.scan(bytes, at, end, this.capabilities.version);
        if (complete === false) break;
        if (complete !== true) this.finish(withTopicOfOversized(complete, bytes, frame, end));
        else if (frame.type === PACKET.publish && (this.publisher?.unanswered ?? 0) >= MAX_IN_FLIGHT) {
          this.wait = { on: 'acks' };
        } else {
          at = frame.end;
          this.#deadlines.stopWaiting();
          if (frame.type === PACKET.publish) this.#publish(bytes, time);
          else this.#act(decodePacket(bytes, frame, this.capabilities.version), time.wall);
        }
      }
    } catch (error) {
      this.close(internalError(error));
    }
    return at;
  }

  #publish(bytes: Buffer, time: Time): void {
    const { frame, view } = this.#host;
    const fault = view.read(bytes, frame, this.capabilities.version);
    this.publisher ??= new Publisher(this, this.#host);
    if (fault === undefined) this.wait = this.publisher.publish(view, time);
    else this.finish({ ...fault, topic: topicIn(bytes, frame.bodyStart, frame.end) });
  }

  /** False if the packet must await its turn, as a faulty one does. */
  #overtake(bytes: Buffer): boolean {
    const { frame } = this.#host;
    if ((frame.type !== PACKET.pingreq && frame.type !== PACKET.puback) || !this.#takesInput()) return false;
    const packet = decodePacket(bytes, frame, this.capabilities.version);
    if (!isFailure(packet)) this.#act(packet, Date.now());
    return !isFailure(packet);
  }

  #act(packet: ClientPacket | PacketFault, now: number): void {
    if (isFailure(packet)) this.#reject(packet);
    else if (packet.cmd === 'connect') this.#connect(packet);
    else this.#handle(packet, now);
  }

  /** Only MQTT 5 has a CONNACK for a faulty CONNECT. */
  #reject(fault: PacketFault): void {
    const { connect } = fault;
    if (connect !== undefined) this.#host.observer.received(this, connect);
    if (connect?.protocolVersion === 5) this.capabilities = capabilitiesOf(connect);
    if (connect?.protocolVersion === 5 || fault === UNSUPPORTED_VERSION) this.#refuse(fault);
    else this.finish(fault);
  }

  #handle(packet: Exclude<ClientPacket, Connect>, now: number): void {
    const expiry = tokenExpiry(this.identity?.validUntil, now);
    const writer = this.subscriptions?.commands?.writer;
    this.#host.observer.received(
      this,
      packet,
      packet.cmd === 'puback' ? writer?.deviceOf(packet.messageId) : undefined,
    );
    if (packet.cmd === 'pingreq') this.#send(PINGRESP);
    else if (packet.cmd === 'disconnect') this.#disconnect(packet);
    else if (expiry !== undefined) this.finish(expiry);
    else if (packet.cmd === 'puback') writer?.acknowledged(packet.messageId, packet.reasonCode);
    else {
      const filters = packet.cmd === 'subscribe' ? packet.subscriptions : packet.unsubscriptions;
      const fault = unanswerable(this.capabilities, filters.length);
      this.subscriptions ??= new Subscriptions(this, this.#host);
      if (fault !== undefined) this.finish(fault);
      else if (packet.cmd === 'unsubscribe') this.subscriptions.unsubscribe(packet);
      else this.#waitFor('suback', this.subscriptions.subscribe(packet), () => this.proceed());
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
    host.observer.received(this, connect);
    const connack = connackFor(connect, this.capabilities, this.clientId, host.frame.maxPacketSize);
    if (isFailure(connack)) {
      this.#refuse(connack);
      return;
    }
    this.phase = 'admitting';
    this.#waitFor('login', host.admit(this, connect), (refusal) => {
      if (this.closed) host.left(this, refusal ?? (this.#cause as Failure), refusal === undefined, false);
      else if (refusal !== undefined) this.#refuse(refusal);
      else this.#open(connect, connack);
    });
  }

  #open({ keepalive, will }: Connect, connack: Uint8Array): void {
    const host = this.#host;
    this.phase = 'open';
    this.#deadlines.keepAliveSeconds = keepalive;
    this.transport.opened(keepalive);
    this.openedAtSeconds = Math.floor(Date.now() / 1000);
    this.transport.write(connack);
    host.observer.answeredConnect(this, connack, undefined);
    if (will !== undefined && host.settings.mqtt.wills) this.#will = storeWill(will, this, host);
    this.proceed();
  }

  #refuse(cause: Refusal): void {
    const connack = refusingConnack(this.capabilities, cause);
    this.phase = 'new';
    this.transport.write(connack);
    this.#host.observer.answeredConnect(this, connack, cause);
    this.close(cause);
  }

  #send(packet: Uint8Array): void {
    this.transport.write(packet);
    this.#host.observer.sent(this, packet);
  }
}
