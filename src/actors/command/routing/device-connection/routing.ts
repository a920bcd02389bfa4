import type { AmqpClient } from '../../../../amqp/client.ts';
import type { Failure } from '../../../../hono/failure.ts';
import type { LastGateway } from '../../../../mailboxes/command.ts';
import type { Span } from '../../../../tracing/span.ts';
import type { CommandLink } from '../../command-link.ts';
import type { LinkContext, MessageHandler } from '../../link-context.ts';
import type { RetryQueue } from '../../retry-queue.ts';
import { Forwarder } from '../forwarder.ts';
import { openInstanceLink } from '../instance-link.ts';
import { Registrations } from '../registrations.ts';
import type { AssertedDevice, Backlog, Ending, Routing } from '../routing.ts';
import { SubscriptionLinks } from '../subscription-links.ts';
import type { TtdNotification } from '../ttd-notifications.ts';
import { type DispatcherParts, dispatchByEntry } from './dispatcher.ts';
import { EntryRepair } from './entry-repair.ts';

/** Each start of an instance brings a new address, so senders are not kept for ever. */
const SENDER_IDLE_MS = 10 * 60_000;
/** A command waits better on its tenant's link, where each attempt looks its device up again. */
const INSTANCE_HOLD_MS = 5000;

export interface DeviceConnectionParts extends DispatcherParts {
  readonly links: LinkContext;
  readonly serviceClient: AmqpClient | undefined;
  readonly notifications: RetryQueue<TtdNotification>;
}

/**
 * The routing of Hono 1.2 to 1.12. The Device Connection service has an entry for each subscribed id that names its
 * instance. Any instance may get a command from `command/T`, and passes it on to that one.
 */
export class DeviceConnectionRouting implements Routing {
  readonly backlogs: readonly Backlog[];
  readonly #parts: DeviceConnectionParts;
  readonly #instanceLink: CommandLink;
  readonly #tenantLinks: SubscriptionLinks;
  readonly #forwarder: Forwarder;
  readonly #dispatch: MessageHandler;
  readonly #registrations: Registrations;
  readonly #repair: EntryRepair;

  constructor(parts: DeviceConnectionParts) {
    const { instanceId, links, entries, subscriptions, notifications, serviceClient } = parts;
    this.#parts = parts;
    this.#instanceLink = openInstanceLink(links, instanceId, parts, INSTANCE_HOLD_MS);
    this.#tenantLinks = new SubscriptionLinks(links);
    this.#forwarder = new Forwarder(links, SENDER_IDLE_MS);
    this.#dispatch = dispatchByEntry(parts, this.#forwarder);
    this.#registrations = new Registrations(entries, notifications, links.log);
    this.backlogs = [this.#registrations, parts.lastGateways];
    this.#repair = new EntryRepair(entries, subscriptions, instanceId, links.log);
    serviceClient?.whenUp.add(() => this.#repair.start());
  }

  async open(subscription: AssertedDevice, span?: Span): Promise<Failure | undefined> {
    const { tenantId } = subscription;
    const refusal = (await this.#useTenantLink(tenantId).attached()) ?? (await this.#instanceLink.attached());
    if (refusal !== undefined) return refusal;
    this.#parts.lastGateways.noteSubscription(subscription);
    return this.#registrations.add(subscription, span);
  }

  reopen({ tenantId }: AssertedDevice): void {
    this.#useTenantLink(tenantId);
  }

  close(subscription: AssertedDevice, ending: Ending, span?: Span): void {
    this.#tenantLinks.leave(`command/${subscription.tenantId}`);
    this.#registrations.remove(subscription, ending, span);
  }

  setLastGateway(lastGateway: LastGateway): void {
    this.#parts.lastGateways.note(lastGateway);
  }

  tenantIdle(tenantId: string): void {
    this.#tenantLinks.closeIfUnused(`command/${tenantId}`);
  }

  links(): CommandLink[] {
    return [this.#instanceLink, ...this.#tenantLinks.all()];
  }

  async stop(): Promise<void> {
    this.#repair.stop();
    await Promise.all(this.links().map((link) => link.close()));
    this.#forwarder.close();
  }

  #useTenantLink(tenantId: string): CommandLink {
    return this.#tenantLinks.use(`command/${tenantId}`, this.#dispatch);
  }
}
