import { SendQueues } from '../../../../amqp/send-queues.ts';
import { type Failure, isClientError, isFailure } from '../../../../hono/failure.ts';
import { parseObject } from '../../../../hono/json.ts';
import type { DeviceId } from '../../../../hono/model.ts';
import type { LastGateway } from '../../../../mailboxes/command.ts';
import type { MessageSink } from '../../../../mailboxes/network/batch-server.ts';
import { CHANGE_SUBSCRIPTIONS, MAX_ROUTER_ITEMS, type SubscriptionChange } from '../../../../mailboxes/router.ts';
import type { Logger } from '../../../../observability/log.ts';
import type { Span } from '../../../../tracing/span.ts';
import { within } from '../../../../util/within.ts';
import { BY_DEVICE, RetryQueue } from '../../retry-queue.ts';
import { lastGatewayUpdates } from '../command-router.ts';
import type { AssertedDevice, Backlog, Ending, Routing } from '../routing.ts';
import type { TenantService } from '../tenant-service.ts';
import { type TtdNotification, ttdNotification } from '../ttd-notifications.ts';
import { RegistryLink, type RegistryLinkParts } from './link.ts';
import { StoredResults } from './stored-results.ts';

/** Then the filter is granted all the same, since few devices subscribe again when they are refused. */
const SUBACK_WAIT_MS = 2000;
const RESPONSE_LINKS = { idleTimeoutMs: 60_000, maxLinks: 16_384, resends: true };

export interface RegistryRoutingParts extends RegistryLinkParts {
  readonly router: TenantService;
  readonly notifications: RetryQueue<TtdNotification>;
  readonly log: Logger;
}

interface Change extends DeviceId {
  readonly subscription: AssertedDevice;
  readonly isEnd: boolean;
  /** Applications are to hear of it. */
  readonly isNews: boolean;
  /** In epoch milliseconds, or 0 for a subscription that is only told again. */
  readonly at: number;
  readonly span?: Span | undefined;
  refusal?: Failure;
}

/** The bundled registry is told who is here, and sends their commands itself. */
export class RegistryRouting implements Routing {
  readonly backlogs: readonly Backlog[];
  readonly #parts: RegistryRoutingParts;
  readonly #results: StoredResults;
  readonly #link: RegistryLink;
  readonly #changes: RetryQueue<Change>;
  readonly #lastGateways: RetryQueue<LastGateway>;
  readonly #responses: SendQueues;

  constructor(parts: RegistryRoutingParts) {
    const { client, router, notifications, log } = parts;
    this.#parts = parts;
    this.#results = new StoredResults(router, log);
    this.#link = new RegistryLink(parts, this.#results);
    this.#changes = new RetryQueue<Change>(
      BY_DEVICE,
      { name: 'subscription change', batchSize: MAX_ROUTER_ITEMS, perform: (changes) => this.#tell(changes) },
      log,
    );
    this.#lastGateways = lastGatewayUpdates(router, true, log);
    this.#responses = new SendQueues(client, { ...RESPONSE_LINKS, creditTimeoutMs: client.settings.sendTimeoutMs });
    this.backlogs = [this.#changes, notifications, this.#lastGateways, this.#results.unreported];
  }

  async open(subscription: AssertedDevice, span?: Span): Promise<Failure | undefined> {
    const change = this.#add(subscription, { isEnd: false, isNews: true, at: subscription.since, span });
    await within(SUBACK_WAIT_MS, Promise.all([this.#link.attached(), this.#changes.done(change)]));
    return change.refusal;
  }

  reopen(subscription: AssertedDevice): void {
    if (!this.#changes.latest(subscription)) this.#add(subscription, { isEnd: false, isNews: false, at: 0 });
  }

  close(subscription: AssertedDevice, ending: Ending, span?: Span): void {
    const isNews = ending === 'ended' || ending === 'stopped';
    if (ending !== 'replaced') this.#add(subscription, { isEnd: true, isNews, at: Date.now(), span });
  }

  setLastGateway(lastGateway: LastGateway): void {
    if (lastGateway.gatewayCount > 1) this.#lastGateways.add(lastGateway);
  }

  tenantIdle(): void {}

  concluded(key: string, result: Failure | undefined): void {
    this.#results.report(key, result);
  }

  historyChanged(): void {
    for (const holder of this.#parts.subscriptions.holders()) this.reopen(holder);
  }

  responseSink(address: string): MessageSink | Failure {
    return this.#responses.get(address);
  }

  links(): RegistryLink[] {
    return [this.#link];
  }

  async stop(): Promise<void> {
    await this.#link.close();
    this.#responses.close();
  }

  #add(subscription: AssertedDevice, fields: Pick<Change, 'isEnd' | 'isNews' | 'at' | 'span'>): Change {
    const change = { tenantId: subscription.tenantId, deviceId: subscription.deviceId, subscription, ...fields };
    this.#changes.add(change);
    return change;
  }

  async #tell(told: readonly [Change, ...Change[]]): Promise<Failure | undefined> {
    const { router, instanceId: instance, notifications } = this.#parts;
    const now = Date.now();
    const describe = ({ deviceId, subscription, isEnd, at }: Change): SubscriptionChange => ({
      deviceId,
      since: subscription.madeAt,
      change: isEnd ? 'remove' : now - at < SUBACK_WAIT_MS ? 'set' : 'late',
      ageMs: Date.now() - at,
    });
    // The ages are taken each time the request is sent, which may be much later.
    const body = { toJSON: () => ({ instance, changes: told.map(describe) }) };
    const reply = await router.ask(told[0].tenantId, { subject: CHANGE_SUBSCRIPTIONS, body });
    if (isFailure(reply)) {
      if (isClientError(reply)) for (const change of told) change.refusal = reply;
      return reply;
    }
    const elsewhere = new Set(parseObject(String(reply.body))?.elsewhere as string[]);
    for (const { deviceId, subscription, isEnd, isNews, at, span } of told) {
      if (isNews && !elsewhere.has(deviceId))
        notifications.add(ttdNotification(subscription, isEnd ? 0 : -1, at, span));
    }
    return undefined;
  }
}
