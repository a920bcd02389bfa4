import { type Failure, failure, isFailure } from '../../../../hono/failure.ts';
import { tokenExpiry } from '../../../../hono/identity.ts';
import { type Attributes, EMPTY_NOTIFICATION } from '../../../../hono/messages.ts';
import type { OnError } from '../../../../hono/publish-topic.ts';
import type { WindowWaiter } from '../../../../mailboxes/network/send-window.ts';
import { failedPuback } from '../../../../mqtt/replies.ts';
import { billedSize, charge } from '../../../../runtime/meter.ts';
import type { Tracer } from '../../../../runtime/tracer.ts';
import type { Span } from '../../../../tracing/span.ts';
import type { Time } from '../../../../util/clock.ts';
import type { Eventually } from '../../../../util/eventually.ts';
import type { TracedTemplate } from '../../inspection/span-template.ts';
import { beginPacketSpan, describeClient, PublishSpans } from '../../inspection/spans.ts';
import type { Acknowledger, Client, SessionHost } from '../host.ts';
import type { OpenSession, Transport } from '../ports.ts';
import type { Plan, Route } from '../route.ts';
import type { ErrorReports } from '../subscribe/error-reports.ts';
import { AckQueue, InFlight } from './ack-queue.ts';
import { attributesWithProperties, plainAttributes, repeatAlias, type TopicAliases } from './attributes.ts';
import { deservesLastPuback, reactionTo } from './error-policy.ts';
import { RouteCache } from './route-cache.ts';

/** Unanswered messages per connection. Beyond this its socket is not read. */
export const MAX_IN_FLIGHT = 1024;

export interface PublishingSession extends Omit<OpenSession, 'id' | 'transport' | 'traces'> {
  /** For a Will, it is the session that has ended. */
  readonly client: Client;
  readonly transport: Pick<Transport, 'write' | 'writePuback'>;
  readonly errorReports: ErrorReports | undefined;
  /** The PUBLISH in turn needs a lookup, so those behind it may start theirs. */
  lookAhead(): void;
  /** Every message so far has been answered. */
  allAnswered(): void;
  /** Runs `next` with a result that comes later, and ends the session if either fails. */
  later<Value>(value: Promise<Value>, next: (value: Value) => void): void;
}

/** One connection's PUBLISH packets: each is planned, sent, and answered in its turn. */
export class Publisher implements Acknowledger, WindowWaiter {
  messages = 0;
  payloadBytes = 0;
  readonly #session: PublishingSession;
  readonly #host: SessionHost;
  readonly #queue: AckQueue;
  readonly #routes = new RouteCache();
  #aliases: TopicAliases | undefined = undefined;
  /** The plan for a packet that had to wait. That packet is offered again when the wait is over. */
  #heldPlan: Plan | undefined = undefined;
  /** Of a packet that needed a decision, until it is sent. */
  #heldSpan: Span | undefined = undefined;
  #waitsForAnswers = false;

  constructor(session: PublishingSession, host: SessionHost) {
    this.#session = session;
    this.#host = host;
    this.#queue = new AckQueue(this, host.acknowledgeSoon);
  }

  get isIdle(): boolean {
    return this.#queue.length === 0;
  }

  get unanswered(): number {
    return this.#queue.length;
  }

  /**
   * Takes the PUBLISH that the host's view shows, and any up to `end` that repeat it. Returns where the last one ends,
   * or nothing if the first must be offered again later.
   */
  offer(bytes: Buffer, end: number, time: Time): number | undefined {
    this.#host.traces?.messages.offered(this.#session.client, bytes, this.#aliases);
    if (this.#queue.length >= MAX_IN_FLIGHT) {
      this.#waitsForAnswers = true;
      return this.#wait();
    }
    const plan = this.#planFor(bytes, time.monotonic);
    if (plan === undefined) return undefined;
    const window = plan.refusal === undefined ? this.#windowOf(plan) : undefined;
    if (window?.hasRoom === false) {
      this.#heldPlan = plan;
      window.waiters.add(this);
      this.#host.traces?.messages.waits(this.#session.client, plan as Route);
      return this.#wait();
    }
    const { payloadEnd } = this.#host.view;
    const isSent = this.#dispatch(plan, bytes, time);
    return isSent && payloadEnd < end ? this.#sendRepeats(plan as Route, bytes, end, time) : payloadEnd;
  }

  windowOpened(cause: Failure | undefined): void {
    const { topic, tenant, counter } = this.#heldPlan as Plan;
    if (cause !== undefined) this.#heldPlan = { refusal: cause, topic, tenant, counter };
    this.#session.proceed();
  }

  acknowledge(): void {
    const session = this.#session;
    for (let message = this.#queue.shiftSettled(); message && !session.closed; message = this.#queue.shiftSettled()) {
      if (message.result !== undefined) this.#answerFailure(message, message.result);
      else if (message.qos > 0) {
        session.transport.writePuback(message.packetId);
        this.#host.traces?.acknowledged(session.client, message.plan, message.packetId);
      }
    }
    if (this.#waitsForAnswers && this.#queue.length <= MAX_IN_FLIGHT / 2) {
      this.#waitsForAnswers = false;
      session.proceed();
    }
    if (this.#queue.length === 0) session.allAnswered();
  }

  sessionClosed(cause: Failure): void {
    this.#heldSpan?.end(cause);
    this.#host.traces?.messages.sessionClosed(this.#session.client);
    if (this.#heldPlan?.refusal === undefined) this.#heldPlan?.window.waiters.delete(this);
  }

  #wait(): undefined {
    this.#session.wait();
  }

  /** A client with many messages in flight mostly repeats its topic, so the route need not be looked up again. */
  #sendRepeats(route: Route, bytes: Buffer, end: number, time: Time): number {
    const { frame, view } = this.#host;
    const { version } = this.#session.capabilities;
    let taken = view.payloadEnd;
    if (!this.#routes.wasLastUsed(route) || !route.permission.isCurrent(route.revision, time.monotonic)) return taken;
    while (this.#queue.length < MAX_IN_FLIGHT && route.window.hasRoom && view.readRepeat(bytes, frame, end, version)) {
      taken = view.payloadEnd;
      if (!this.#dispatch(route, bytes, time)) break;
    }
    return taken;
  }

  /** Undefined if the session now waits, or has been closed. */
  #planFor(bytes: Buffer, now: number): Plan | undefined {
    const { view, planner } = this.#host;
    let plan = this.#takeHeldPlan();
    if (plan === undefined) {
      const route = this.#knownRoute(bytes);
      plan = route?.permission.isCurrent(route.revision, now) ? route : this.#decide(route, bytes);
    }
    if (plan === undefined || plan.refusal !== undefined) return plan;
    if (plan.awaitsCaching) {
      this.#routes.add(plan, bytes, view, this.#session.permissions.otherDevices);
    }
    if (plan.mapper === undefined) return plan;
    const payload = bytes.subarray(view.payloadStart, view.payloadEnd);
    return this.#nowOrLater(planner.map(this.#session, plan, plan.mapper, payload));
  }

  /** A plan that the registry has changed under while it waited is made again. */
  #takeHeldPlan(): Plan | undefined {
    const plan = this.#heldPlan;
    this.#heldPlan = undefined;
    return plan === undefined || plan.refusal !== undefined || plan.revision === plan.permission.revision
      ? plan
      : undefined;
  }

  #knownRoute(bytes: Buffer): Route | undefined {
    const { view } = this.#host;
    const route = this.#routes.get(bytes, view);
    return route && this.#aliases && !repeatAlias(route.attributes, view, this.#aliases) ? undefined : route;
  }

  #decide(known: Route | undefined, bytes: Buffer): Plan | undefined {
    const { planner, tracer } = this.#host;
    const attributes = known?.attributes ?? this.#attributesOf(bytes);
    if (isFailure(attributes)) {
      const { topicStart, topicEnd } = this.#host.view;
      this.#session.finish({ ...attributes, topic: bytes.toString('utf8', topicStart, topicEnd) || undefined });
      return undefined;
    }
    this.#heldSpan ??= tracer && beginPacketSpan(tracer, 'PUBLISH', this.#session, planner.traceParent(attributes));
    const span = this.#heldSpan;
    const plan = this.#nowOrLater(known ? planner.renew(known, span) : planner.plan(this.#session, attributes, span));
    if (plan === undefined) this.#session.lookAhead();
    return plan;
  }

  #attributesOf(bytes: Buffer): Attributes | Failure {
    const { view, settings } = this.#host;
    if (!view.hasProperties) return plainAttributes(bytes, view);
    const aliases = this.#aliases ?? new Map();
    const attributes = attributesWithProperties(bytes, view, aliases, settings.mqtt.forwardUserProperties);
    if (aliases.size > 0) this.#aliases = aliases;
    return attributes;
  }

  #nowOrLater(plan: Eventually<Plan>): Plan | undefined {
    if (!(plan instanceof Promise)) return plan;
    this.#session.wait();
    this.#session.later(plan, (decided) => {
      this.#heldPlan = decided;
      this.#session.proceed();
    });
    return undefined;
  }

  #windowOf(route: Route): Route['window'] {
    if (route.window.retired) route.window = this.#host.network.window(route.networkType, route.window.address);
    return route.window;
  }

  /** False if the message is refused. */
  #dispatch(plan: Plan, bytes: Buffer, time: Time): boolean {
    const now = time.monotonic;
    const { qos, packetId, payloadStart, payloadEnd } = this.#host.view;
    const size = payloadEnd - payloadStart;
    const billed = billedSize(size, plan.tenant?.minimumMessageSize ?? 0);
    const refusal = plan.refusal === undefined ? this.#clear(plan, size, billed, time) : plan.refusal;
    const kept = this.#host.traces?.messages.dispatched(this.#session.client, plan, bytes, refusal) ?? plan;
    const message = new InFlight(this.#queue, kept, qos, packetId, billed, now);
    if (this.#host.tracer !== undefined) message.spans = this.#spansFor(plan, qos, now);
    this.#queue.push(message);
    this.messages++;
    this.payloadBytes += size;
    if (refusal === undefined) {
      const route = plan as Route;
      const { window, awaitsOutcome, mappedPayload, gatewayTracker } = route;
      const span = message.spans?.forward(route);
      const template = span === undefined ? route.template : (route.template as TracedTemplate).naming(span);
      gatewayTracker?.seen(now);
      if (mappedPayload === undefined)
        window.send(message, awaitsOutcome, template, bytes, payloadStart, payloadEnd, time);
      else window.send(message, awaitsOutcome, template, mappedPayload, 0, mappedPayload.length, time);
      return true;
    }
    message.conclude(refusal, now);
    // Nothing behind a message that will end the connection may be forwarded.
    if (this.#reactionTo(message, refusal) === 'disconnect')
      this.#session.finish({ ...refusal, topic: plan.topic.name });
    this.acknowledge();
    return false;
  }

  /** Undefined for a message that is not recorded and has no parent to name. */
  #spansFor(plan: Plan, qos: number, now: number): PublishSpans | undefined {
    const tracer = this.#host.tracer as Tracer;
    let span = this.#heldSpan;
    this.#heldSpan = undefined;
    if (span === undefined) {
      const template = plan.refusal === undefined ? (plan.template as TracedTemplate) : undefined;
      const priority = template ? template.priority : this.#session.permissions.samplingPriority(plan.tenant);
      span = template?.parent
        ? tracer.begin('PUBLISH', 'server', template.parent)
        : tracer.beginIfSampled('PUBLISH', priority, now);
    }
    return span && new PublishSpans(describeClient(span, this.#session), plan, qos);
  }

  /** The checks that depend on the single message. Passing them charges its size to the tenant. */
  #clear({ payloadRule, tenant }: Route, size: number, billed: number, time: Time): Failure | undefined {
    const validUntil = this.#session.identity?.validUntil;
    const expiry = validUntil === undefined ? undefined : tokenExpiry(validUntil, time.wall);
    if (expiry !== undefined) return expiry;
    if (size === 0 && payloadRule === 'required') {
      return failure('invalid-payload', 'an empty payload needs a content type');
    }
    if (size > 0 && payloadRule === 'forbidden')
      return failure('invalid-payload', `the content type ${EMPTY_NOTIFICATION} allows no payload`);
    if (!charge(tenant.meter, size, billed)) return failure('data-volume-limit', "the tenant's data volume is used up");
    return undefined;
  }

  #reactionTo({ plan, qos }: InFlight, cause: Failure): OnError {
    const { identity, errorReports, capabilities } = this.#session;
    if (qos === 2 && capabilities.version === 5) return 'disconnect'; // MQTT-3.2.2-11
    const ignored = this.#host.settings.dialect === 'hono2' ? 'all' : 'lasting';
    return reactionTo(cause, plan.topic, identity, errorReports?.covers(plan.topic) ? ignored : 'none');
  }

  #answerFailure(message: InFlight, cause: Failure): void {
    const session = this.#session;
    const { plan, qos, packetId } = message;
    const reaction = this.#reactionTo(message, cause);
    if (session.errorReports?.covers(plan.topic)) {
      const span = message.spans?.root.child('publish error to device', 'producer');
      session.errorReports.report(plan.topic, qos === 1 ? packetId : undefined, cause);
      span?.end();
    }
    const explains = reaction === 'disconnect' && session.capabilities.version === 5 && deservesLastPuback(cause);
    if (qos === 1 && (reaction === 'ignore' || explains)) {
      const puback = failedPuback(session.capabilities, packetId, cause);
      session.transport.write(puback);
      this.#host.traces?.acknowledged(session.client, plan, packetId, puback);
    }
    const withTopic = { ...cause, topic: plan.topic.name };
    if (reaction === 'disconnect') session.close(withTopic);
    else session.refused(withTopic);
  }
}
