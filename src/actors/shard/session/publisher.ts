import { type Failure, failure, isFailure } from '../../../hono/failure.ts';
import { tokenExpiry } from '../../../hono/identity.ts';
import type { OnError } from '../../../hono/publish-topic.ts';
import type { WindowWaiter } from '../../../mailboxes/network/send-window.ts';
import { failedPuback } from '../../../mqtt/replies.ts';
import { billedSize, charge } from '../../../runtime/meter.ts';
import { andThen, type Eventually } from '../../../util/eventually.ts';
import { AckQueue, InFlight } from './ack-queue.ts';
import { attributesWithProperties, plainAttributes, type TopicAliases } from './attributes.ts';
import { deservesLastPuback, reactionTo } from './error-policy.ts';
import type { ErrorReports } from './error-reports.ts';
import type { Acknowledger, SessionHost } from './host.ts';
import type { OpenSession } from './ports.ts';
import type { Plan, Route } from './route.ts';
import type { Scope } from './route-cache.ts';

/** Unanswered messages per connection. Beyond this its socket is not read. */
export const MAX_IN_FLIGHT = 1024;

export interface PublishingSession extends OpenSession {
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
  readonly #session: PublishingSession;
  readonly #host: SessionHost;
  readonly #queue: AckQueue;
  readonly #scope: Scope;
  #lastRoute: Route | undefined = undefined;
  #aliases: TopicAliases | undefined = undefined;
  /** The plan for a packet that had to wait. That packet is offered again when the wait is over. */
  #heldPlan: Plan | undefined = undefined;
  #waitsForAnswers = false;

  constructor(session: PublishingSession, host: SessionHost) {
    this.#session = session;
    this.#host = host;
    this.#queue = new AckQueue(this, host.acknowledgeSoon);
    this.#scope = host.routes.scopeOf(session.identity);
  }

  get isIdle(): boolean {
    return this.#queue.length === 0;
  }

  /** Takes the PUBLISH that the host's view shows. False if it must be offered again later. */
  offer(bytes: Buffer, now: number): boolean {
    if (this.#queue.length >= MAX_IN_FLIGHT) {
      this.#waitsForAnswers = true;
      return this.#wait();
    }
    const plan = this.#heldPlan ?? this.#planFor(bytes, now);
    if (plan === undefined) return false;
    const window = plan.refusal === undefined ? this.#windowOf(plan) : undefined;
    if (window?.hasRoom === false) {
      this.#heldPlan = plan;
      window.waiters.add(this);
      return this.#wait();
    }
    this.#heldPlan = undefined;
    this.#dispatch(plan, bytes, now);
    return true;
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
      else if (message.qos > 0) session.transport.writePuback(message.packetId);
    }
    if (this.#waitsForAnswers && this.#queue.length <= MAX_IN_FLIGHT / 2) {
      this.#waitsForAnswers = false;
      session.proceed();
    }
    if (this.#queue.length === 0) session.allAnswered();
  }

  sessionClosed(): void {
    if (this.#heldPlan?.refusal === undefined) this.#heldPlan?.window.waiters.delete(this);
  }

  #wait(): false {
    this.#session.wait();
    return false;
  }

  /** Undefined if the session now waits, or has been closed. */
  #planFor(bytes: Buffer, now: number): Plan | undefined {
    const { view, routes } = this.#host;
    let route = view.hasProperties ? undefined : this.#lastRoute;
    if (route === undefined || !routes.fits(route, bytes, view, now)) {
      route = view.hasProperties ? undefined : routes.get(this.#scope, bytes, view, now);
      this.#lastRoute = route;
    }
    if (route !== undefined && route.mapper === undefined) return route;
    const plan = this.#decide(route, bytes);
    if (!(plan instanceof Promise)) return plan;
    this.#session.wait();
    this.#session.later(plan, (decided) => {
      this.#heldPlan = decided;
      this.#session.proceed();
    });
    if (route === undefined) this.#session.lookAhead();
    return undefined;
  }

  #decide(known: Route | undefined, bytes: Buffer): Eventually<Plan> | undefined {
    const { view, frame, planner, routes, settings } = this.#host;
    const { identity } = this.#session;
    // The shard's view and read buffer will have moved on by the time a lookup is answered.
    const payload = new Uint8Array(bytes.subarray(view.payloadStart, view.payloadEnd));
    if (known !== undefined) return planner.map(identity, known, payload);
    const { hasProperties } = view;
    if (hasProperties) this.#aliases ??= new Map();
    const attributes =
      hasProperties && this.#aliases
        ? attributesWithProperties(bytes, frame, view, this.#aliases, settings.mqtt.forwardUserProperties)
        : plainAttributes(bytes, view);
    if (isFailure(attributes)) {
      this.#session.finish(attributes);
      return undefined;
    }
    return andThen(planner.plan(identity, attributes), (plan) => {
      if (plan.refusal !== undefined) return plan;
      if (!hasProperties) this.#lastRoute = routes.add(this.#scope, plan);
      return planner.map(identity, plan, payload);
    });
  }

  #windowOf(route: Route): Route['window'] {
    if (route.window.retired) route.window = this.#host.network.window(route.networkType, route.address);
    return route.window;
  }

  #dispatch(plan: Plan, bytes: Buffer, now: number): void {
    const { qos, packetId, payloadStart, payloadEnd } = this.#host.view;
    const size = payloadEnd - payloadStart;
    const billed = billedSize(size, plan.tenant?.minimumMessageSize ?? 0);
    const message = new InFlight(this.#queue, plan, qos, packetId, billed, now);
    this.#queue.push(message);
    const refusal = plan.refusal === undefined ? this.#clear(plan, size, billed, now) : plan.refusal;
    if (refusal === undefined) {
      const { window, awaitsOutcome, template, mappedPayload, gatewayTracker } = plan as Route;
      gatewayTracker?.seen(now);
      if (mappedPayload === undefined)
        window.send(message, awaitsOutcome, template, bytes, payloadStart, payloadEnd, now);
      else window.send(message, awaitsOutcome, template, mappedPayload, 0, mappedPayload.length, now);
      return;
    }
    message.conclude(refusal, now);
    // Nothing behind a message that will end the connection may be forwarded.
    if (this.#reactionTo(message, refusal) === 'disconnect') this.#session.finish(refusal);
    this.acknowledge();
  }

  /** The checks that depend on the single message. Passing them charges its size to the tenant. */
  #clear({ payloadRule, tenant }: Route, size: number, billed: number, now: number): Failure | undefined {
    const expiry = tokenExpiry(this.#session.identity?.validUntil, now);
    if (expiry !== undefined) return expiry;
    if (size === 0 && payloadRule === 'required') {
      return failure('invalid-payload', 'an empty payload needs a content type');
    }
    if (size > 0 && payloadRule === 'forbidden')
      return failure('invalid-payload', 'an empty notification has no payload');
    if (!charge(tenant.meter, size, billed)) return failure('data-volume-limit', "the tenant's data volume is used up");
    return undefined;
  }

  #reactionTo({ plan, qos }: InFlight, cause: Failure): OnError {
    const { identity, errorReports, capabilities } = this.#session;
    if (qos === 2 && capabilities.version === 5) return 'disconnect'; // MQTT-3.2.2-11
    return reactionTo(cause, plan.topic, identity, errorReports?.covers(plan.topic) ?? false);
  }

  #answerFailure(message: InFlight, cause: Failure): void {
    const session = this.#session;
    const { plan, qos, packetId } = message;
    const reaction = this.#reactionTo(message, cause);
    session.errorReports?.report(plan.topic, qos === 1 ? packetId : undefined, cause);
    const explains = reaction === 'disconnect' && session.capabilities.version === 5 && deservesLastPuback(cause);
    if (qos === 1 && (reaction === 'ignore' || explains))
      session.transport.write(failedPuback(session.capabilities, packetId, cause));
    if (reaction === 'disconnect') session.close(cause);
    else this.#host.refused(session, cause);
  }
}
