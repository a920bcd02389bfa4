import type { MessagePort } from 'node:worker_threads';
import { crc32 } from 'node:zlib';
import type { Failure } from '../hono/failure.ts';
import type { Assertion, DeviceId } from '../hono/model.ts';
import type { ActorContext } from '../runtime/actor.ts';
import type { SpanHandle } from '../tracing/span.ts';
import { type LastGateway, requestKey, type Subscription, type SubscriptionEnd } from './command.ts';
import { CommandClient, type SubscriptionEvents } from './command-client.ts';

/**
 * A shard's ways to the command actors. While the registry routes commands, a hash of a device's id chooses its actor,
 * so that all shards agree and the device's subscriptions keep their order. Hono's schemes use only the first actor.
 */
export class CommandClients<Held extends Subscription> {
  readonly #events: SubscriptionEvents<Held>;
  readonly #registryRoutes: Int32Array;
  readonly #clients: readonly CommandClient<Held>[];
  readonly #first: CommandClient<Held>;
  #lastId = 0;

  constructor({ settings, counters }: ActorContext, events: SubscriptionEvents<Held>) {
    this.#events = events;
    this.#registryRoutes = counters.registryRoutes;
    const handBack = (subscriptions: readonly Held[]): void => this.#first.adopt(subscriptions);
    this.#clients = Array.from({ length: settings.runtime.commandActors }, () => new CommandClient(events, handBack));
    this.#first = this.#clients[0] as CommandClient<Held>;
  }

  get depth(): number {
    return this.#clients.reduce((sum, { channel }) => sum + channel.depth, 0);
  }

  connect(actorIndex: number, port: MessagePort): void {
    this.#clients[actorIndex]?.connect(port);
  }

  nextId(): number {
    return ++this.#lastId;
  }

  /** Resolves when commands can arrive. */
  subscribe(
    subscription: Held,
    assertion: Assertion,
    span: SpanHandle | undefined,
    askedAt: number,
  ): Promise<Failure | undefined> {
    const first = this.#first;
    const client = this.#clients.find((one) => one.has(subscription)) ?? this.#clientFor(subscription);
    const answer = client.subscribe(subscription, assertion, span, askedAt);
    if (client === first) return answer;
    // It may have been handed back meanwhile.
    return answer.then((refusal) =>
      refusal && first.has(subscription) ? first.subscribe(subscription, assertion, span, askedAt) : refusal,
    );
  }

  unsubscribe(id: number, end: SubscriptionEnd, span?: SpanHandle): void {
    for (const client of this.#clients) client.unsubscribe(id, end, span);
  }

  /** The next copy may come by way of any actor. `onKnown` is not called if one of them is down. */
  concludedLate(key: string, request: string, result: Failure | undefined, onKnown: () => void): void {
    let unaware = this.#clients.length;
    for (const client of this.#clients) client.concludedLate(key, request, result, () => --unaware || onKnown());
  }

  /** A response proves that the device has the command, on whichever connection it comes. */
  answered(device: DeviceId, requestId: string): void {
    const request = requestKey(device, requestId);
    if (!this.#events.answered(request)) for (const client of this.#clients) client.answered(request);
  }

  setLastGateway(lastGateway: LastGateway): void {
    this.#clientFor(lastGateway).setLastGateway(lastGateway);
  }

  flush(): void {
    for (const { channel } of this.#clients) channel.flush();
  }

  close(): void {
    for (const { channel } of this.#clients) channel.close();
  }

  #clientFor({ deviceId }: DeviceId): CommandClient<Held> {
    const { length } = this.#clients;
    const isSpread = length > 1 && Atomics.load(this.#registryRoutes, 0) === 1;
    return this.#clients[isSpread ? crc32(deviceId) % length : 0] as CommandClient<Held>;
  }
}
