import { type Failure, failure, isFailure, messageOf } from '../../../../hono/failure.ts';
import { tokenExpiry } from '../../../../hono/identity.ts';
import { EMPTY_NOTIFICATION } from '../../../../hono/messages.ts';
import type { SendWindow, WindowWaiter } from '../../../../mailboxes/network/send-window.ts';
import type { PublishView } from '../../../../mqtt/publish-view.ts';
import { charge } from '../../../../runtime/meter.ts';
import type { Span } from '../../../../tracing/span.ts';
import { currentTime, type Time } from '../../../../util/clock.ts';
import type { Eventually } from '../../../../util/eventually.ts';
import type { Cause, Client } from '../client.ts';
import { type Plan, type PublishHeader, type Route, routeToNetwork } from '../route.ts';
import { type AliasHolder, readHeader, repeatAlias } from './header.ts';
import { InFlight, type MessageOwner } from './in-flight.ts';
import type { Planner, PlannerHost } from './planner.ts';
import type { RouteCache } from './route-cache.ts';

export interface ForwardHost extends PlannerHost {
  readonly planner: Planner;
}

/** How far a message has got: it is sent or refused, it waits, or it has a fault that must end the session. */
export type Progress = InFlight | HeldMessage | Cause;

/** A session's publisher, or a Will. */
export interface Sender extends MessageOwner, AliasHolder {
  readonly client: Client;
  readonly host: ForwardHost;
  readonly routes: RouteCache;
  /** A message that waited has moved on, perhaps only to its next wait. */
  resumed(progress: Progress): void;
}

/** Takes a PUBLISH or a Will as far towards the network as it can go now. `packet` is only valid during the call. */
export function forward(sender: Sender, packet: PublishView, time: Time): Progress {
  const { client, host } = sender;
  const cached = sender.routes.get(packet);
  const known = cached && repeatAlias(cached, packet, sender) ? cached : undefined;
  if (known === undefined) return forwardNew(sender, packet, time);
  host.observer.receivedPublish(client, packet, known.attributes);
  const isCurrent = known.permission.isCurrent(known.revision, time.monotonic);
  const isReady = isCurrent && known.mapper === undefined && host.planner.windowOf(known).hasRoom;
  if (isReady) return send(sender, packet, known, undefined, time);
  return new HeldMessage(sender, packet, known, known).advance(isCurrent ? known : undefined, time);
}

function forwardNew(sender: Sender, packet: PublishView, time: Time): Progress {
  const { client, host } = sender;
  const header = readHeader(packet, sender, host.settings.mqtt.forwardUserProperties);
  host.observer.receivedPublish(client, packet, isFailure(header) ? undefined : header.attributes);
  if (isFailure(header)) return { ...header, topic: packet.rawTopic() || undefined };
  return new HeldMessage(sender, packet, header, undefined).advance(undefined, time);
}

/** A message that needs a decision, a mapper or room before it can be sent. */
export class HeldMessage implements WindowWaiter {
  /** What it waits for, once it has had to. */
  on: 'lookup' | 'mapper' | 'window' | undefined = undefined;
  readonly #sender: Sender;
  readonly #header: PublishHeader;
  readonly #known: Route | undefined;
  #packet: PublishView;
  #span: Span | undefined = undefined;
  #inLine: { readonly route: Route; readonly window: SendWindow } | undefined = undefined;
  #isDropped = false;

  constructor(sender: Sender, packet: PublishView, header: PublishHeader, known: Route | undefined) {
    this.#sender = sender;
    this.#packet = packet;
    this.#header = header;
    this.#known = known;
  }

  /** Goes on from a plan that still holds, or else from the start. */
  advance(earlier: Plan | undefined, time: Time): Progress {
    const { client, host, routes } = this.#sender;
    try {
      let plan = earlier ?? this.#decide();
      if (plan instanceof Promise) return this.#await('lookup', plan);
      if (plan.refusal === undefined) {
        routes.add(plan, this.#packet, client.permissions.otherDevices);
        if (plan.mapper !== undefined) plan = host.planner.map(client, plan, plan.mapper, this.#packet.payload());
      }
      if (plan instanceof Promise) return this.#await('mapper', plan);
      if (plan.refusal === undefined && !host.planner.windowOf(plan).hasRoom) return this.#getInLine(plan);
      return send(this.#sender, this.#packet, plan, this.#span, time);
    } catch (error) {
      this.drop(internalError(error));
      return internalError(error);
    }
  }

  windowOpened(cause: Failure | undefined): void {
    const route = this.#inLine?.route as Route;
    const { topic, tenant, counter } = route;
    this.#resume(cause === undefined ? route : { refusal: cause, topic, tenant, counter });
  }

  /** It will never be sent. */
  drop(cause: Failure): void {
    this.#isDropped = true;
    this.#inLine?.window.waiters.delete(this);
    this.#span?.end(cause);
  }

  #decide(): Eventually<Plan> {
    const { client, host } = this.#sender;
    this.#span ??= host.observer.planning(client, this.#header);
    return host.planner.plan(client, this.#header, this.#span, this.#known);
  }

  #await(on: 'lookup' | 'mapper', plan: Promise<Plan>): this {
    plan.then((decided) => this.#resume(decided)).catch((error: unknown) => this.#sender.resumed(internalError(error)));
    return this.#hold(on);
  }

  #getInLine(route: Route): this {
    const { client, host } = this.#sender;
    this.#inLine = { route, window: host.planner.windowOf(route) };
    this.#inLine.window.waiters.add(this);
    host.observer.waitsForRoom(client, route);
    return this.#hold('window');
  }

  #hold(on: HeldMessage['on']): this {
    if (this.on === undefined) this.#packet = this.#packet.copy();
    this.on = on;
    return this;
  }

  /** A plan that the registry has changed under while it waited is made again. */
  #resume(plan: Plan): void {
    if (this.#isDropped) return;
    const holds = plan.refusal !== undefined || plan.revision === plan.permission.revision;
    this.#sender.resumed(this.advance(holds ? plan : undefined, currentTime()));
  }
}

export function internalError(error: unknown): Failure {
  return failure('internal-error', messageOf(error));
}

function send(sender: Sender, packet: PublishView, plan: Plan, span: Span | undefined, time: Time): InFlight {
  const { client, host } = sender;
  const now = time.monotonic;
  const message = new InFlight(sender, packet, plan, now);
  const refusal = plan.refusal === undefined ? clear(client, plan, message, time) : plan.refusal;
  message.watch = host.observer.forwarding(client, packet, plan, refusal, span, now);
  const route = refusal === undefined ? routeToNetwork(plan) : undefined;
  if (route === undefined) {
    message.conclude(refusal, now);
    return message;
  }
  const { window, awaitsOutcome, mappedPayload: mapped } = route;
  const template = message.watch?.template ?? route.template;
  route.gatewayTracker?.seen(now);
  if (mapped !== undefined) window.send(message, awaitsOutcome, template, mapped, 0, mapped.length, time);
  else window.send(message, awaitsOutcome, template, packet.bytes, packet.payloadStart, packet.payloadEnd, time);
  return message;
}

/** The checks that depend on the single message. Passing them charges its size to the tenant. */
function clear({ identity }: Client, route: Route, { size, billedSize }: InFlight, time: Time): Failure | undefined {
  const expiry = tokenExpiry(identity?.validUntil, time.wall);
  if (expiry !== undefined || routeToNetwork(route) === undefined) return expiry;
  if (size === 0 && route.payloadRule === 'required') {
    return failure('invalid-payload', 'an empty payload needs a content type');
  }
  if (size > 0 && route.payloadRule === 'forbidden') {
    return failure('invalid-payload', `the content type ${EMPTY_NOTIFICATION} allows no payload`);
  }
  if (charge(route.tenant.meter, size, billedSize)) return undefined;
  return failure('data-volume-limit', "the tenant's data volume is used up");
}
