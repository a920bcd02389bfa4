import type { AmqpClient } from '../../../amqp/client.ts';
import type { Request } from '../../../amqp/requester.ts';
import type { Failure } from '../../../hono/failure.ts';
import type { DeviceId, DeviceRef } from '../../../hono/model.ts';
import type { RouterRules } from '../../../hono/profile.ts';
import type { TraceContext } from '../../../hono/trace-context.ts';
import type { LastGateway } from '../../../mailboxes/command.ts';
import type { Logger } from '../../../observability/log.ts';
import type { Span } from '../../../tracing/span.ts';
import { Counts } from '../../../util/counts.ts';
import type { CommandLink } from '../command-link.ts';
import type { LinkContext } from '../link-context.ts';
import { BY_DEVICE, type Keys, RetryQueue } from '../retry-queue.ts';
import { CacheMarkers } from './cache-markers.ts';
import { openInstanceLink, type Recipients } from './instance-link.ts';
import { RegistrationRepair } from './registration-repair.ts';
import { type Registrar, Registrations } from './registrations.ts';
import type { AssertedDevice, Backlog, Ending, Routing } from './routing.ts';
import type { TenantService } from './tenant-service.ts';
import type { TtdNotification } from './ttd-notifications.ts';

const MAX_PER_REQUEST = 100;
const FOR_EVER = -1;
/** The markers of an instance that has ended expire by themselves. */
const MARKER_LIFESPAN_S = 86_400;
/** One request may name several tenants. */
const ALL_TOGETHER: Keys<string> = { keyOf: (tenantId) => tenantId, groupOf: () => 'all' };

export interface RouterParts extends Recipients {
  readonly instanceId: string;
  readonly routerRules: RouterRules;
  readonly routerClient: AmqpClient;
  readonly router: TenantService;
  /** Absent if commands come over Kafka alone. */
  readonly links: LinkContext | undefined;
  readonly notifications: RetryQueue<TtdNotification>;
  readonly log: Logger;
}

/** The Command Router is told who is here, and sends their commands. */
export class CommandRouterRouting implements Routing {
  readonly backlogs: readonly Backlog[];
  readonly #parts: RouterParts;
  readonly #link: CommandLink | undefined;
  readonly #subscriptionsByTenant = new Counts();
  readonly #registrations: Registrations;
  readonly #repair: RegistrationRepair;
  readonly #markers: CacheMarkers;
  readonly #lastGateways: RetryQueue<LastGateway>;
  /** Tenants that a router may have forgotten. */
  readonly #reminders: RetryQueue<string, string>;

  constructor(parts: RouterParts) {
    const { instanceId, routerRules, routerClient, router, links, subscriptions, notifications, log } = parts;
    this.#parts = parts;
    this.#link = links && openInstanceLink(links, instanceId, parts);
    const registrar = registrarOf(parts, FOR_EVER);
    this.#registrations = new Registrations(registrar, routerRules.routerSendsTtd ? undefined : notifications, log);
    this.#repair = new RegistrationRepair(subscriptions, this.#registrations, log);

    const ofMarkers = registrarOf(parts, MARKER_LIFESPAN_S);
    this.#markers = new CacheMarkers({
      register: (marker) => ofMarkers.register(marker, undefined, 'silent'),
      unregister: (marker) => ofMarkers.unregister(marker, false),
      tenantIds: () => this.#subscriptionsByTenant.keys(),
      isConnected: () => routerClient.up,
      onLoss: () => this.#repair.start(),
    });
    routerClient.whenUp.add(() => this.#markers.wake());
    routerClient.whenDown.add(() => this.#markers.disconnected());

    this.#lastGateways = lastGatewayUpdates(router, routerRules.batchesLastGateways, log);
    this.backlogs = [this.#registrations, this.#lastGateways];
    this.#reminders = new RetryQueue(
      ALL_TOGETHER,
      {
        name: 'routing reminder',
        batchSize: MAX_PER_REQUEST,
        perform: (tenantIds) => router.tell(tenantIds[0], { subject: 'enable-command-routing', body: tenantIds }),
      },
      log,
    );
    if (!routerRules.remindsOfTenants) return;
    routerClient.whenUp.add(() => {
      for (const tenantId of this.#subscriptionsByTenant.keys()) this.#reminders.add(tenantId);
    });
  }

  open(subscription: AssertedDevice, span?: Span): Promise<Failure | undefined> {
    this.reopen(subscription);
    return this.#registrations.add(subscription, span);
  }

  reopen({ tenantId }: DeviceRef): void {
    if (this.#subscriptionsByTenant.total === 0) this.#markers.wake();
    this.#subscriptionsByTenant.add(tenantId, 1);
  }

  close(subscription: AssertedDevice, ending: Ending, span?: Span): void {
    this.#subscriptionsByTenant.add(subscription.tenantId, -1);
    // The device is about to subscribe at another instance, so applications need not hear that it was away.
    if (ending === 'stopped' && this.#parts.routerRules.routerSendsTtd) return;
    this.#registrations.remove(subscription, ending, span);
  }

  setLastGateway(lastGateway: LastGateway): void {
    if (lastGateway.gatewayCount > 1) this.#lastGateways.add(lastGateway);
  }

  tenantIdle(): void {}

  links(): CommandLink[] {
    return this.#link ? [this.#link] : [];
  }

  async stop(): Promise<void> {
    for (const part of [this.#markers, this.#repair, this.#reminders]) part.stop();
    await this.#link?.close();
  }
}

function registrarOf({ router, routerRules, instanceId }: RouterParts, lifespanSeconds: number): Registrar {
  function tell(
    subject: string,
    { tenantId, deviceId }: DeviceId,
    announced: boolean,
    trace: TraceContext | undefined,
    lifespan?: number,
  ): Promise<Failure | undefined> {
    const send_event = announced && routerRules.routerSendsTtd;
    const properties = { device_id: deviceId, adapter_instance_id: instanceId, lifespan, send_event };
    return router.tell(tenantId, { subject, properties, trace });
  }
  return {
    register: (device, trace, manner) =>
      tell('register-command-consumer', device, manner !== 'silent', trace, lifespanSeconds),
    unregister: (device, announced, trace) => tell('unregister-command-consumer', device, announced, trace),
  };
}

export function lastGatewayUpdates(router: TenantService, inBatches: boolean, log: Logger): RetryQueue<LastGateway> {
  return new RetryQueue<LastGateway>(
    BY_DEVICE,
    {
      name: 'last-gateway update',
      ...(inBatches ? { batchSize: MAX_PER_REQUEST } : { concurrency: 32 }),
      perform: (batch) => router.tell(batch[0].tenantId, lastGatewayRequest(batch, inBatches)),
    },
    log,
  );
}

function lastGatewayRequest(batch: readonly [LastGateway, ...LastGateway[]], asJson: boolean): Request {
  const subject = 'set-last-known-gw';
  if (!asJson) return { subject, properties: { device_id: batch[0].deviceId, gateway_id: batch[0].gatewayId } };
  return { subject, body: Object.fromEntries(batch.map(({ deviceId, gatewayId }) => [deviceId, gatewayId])) };
}
