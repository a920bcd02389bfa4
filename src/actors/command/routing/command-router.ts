import type { AmqpClient } from '../../../amqp/client.ts';
import { type Failure, isFailure } from '../../../hono/failure.ts';
import type { DeviceId, DeviceRef } from '../../../hono/model.ts';
import type { LastGateway } from '../../../mailboxes/command.ts';
import type { Logger } from '../../../observability/log.ts';
import { andThen, type Eventually } from '../../../util/eventually.ts';
import { type Command, readCommand } from '../command.ts';
import { CommandLink, type LinkContext, statusOfLinks } from '../command-link.ts';
import { type CommandQueues, NOT_SUBSCRIBED } from '../command-queues.ts';
import { RetryQueue } from '../retry-queue.ts';
import type { SubscriptionIndex } from '../subscription-index.ts';
import type { Ending, Routing } from './routing.ts';
import type { TenantService } from './tenant-service.ts';

const MAX_PER_REQUEST = 100;
const FOR_EVER = -1;

export interface RouterParts {
  readonly instanceId: string;
  readonly routerClient: AmqpClient;
  readonly router: TenantService;
  /** Absent if commands come over Kafka alone. */
  readonly links: LinkContext | undefined;
  readonly subscriptions: SubscriptionIndex;
  readonly queues: CommandQueues;
  readonly log: Logger;
}

interface Departure extends DeviceId {
  readonly announced: boolean;
}

/** Hono 2's routing: the Command Router is told who is here, sends their commands, and sends the `ttd` events. */
export class CommandRouterRouting implements Routing {
  readonly #parts: RouterParts;
  readonly #link: CommandLink | undefined;
  readonly #subscriptionsByTenant = new Map<string, number>();
  readonly #departures: RetryQueue<Departure>;
  readonly #lastGateways: RetryQueue<LastGateway>;
  /** Tenants that a router may have forgotten. They stand in the device position, to be batched as one tenant's. */
  readonly #reminders: RetryQueue<DeviceId>;

  constructor(parts: RouterParts) {
    const { instanceId, routerClient, router, links, log } = parts;
    this.#parts = parts;
    this.#link =
      links &&
      new CommandLink(links, `command_internal/${instanceId}`, async (message) => {
        const command = readCommand(message, undefined);
        const via = message?.properties.via;
        return isFailure(command) ? command : deliverVia(parts, command, typeof via === 'string' ? via : undefined);
      });

    const batched = { perDevice: 1, concurrency: 1, batchSize: MAX_PER_REQUEST };
    this.#departures = new RetryQueue<Departure>(
      {
        name: 'unregistration',
        perDevice: 1,
        concurrency: 32,
        batchSize: 1,
        perform: ([departure]) =>
          this.#tell('unregister-command-consumer', departure, { send_event: departure.announced }),
      },
      log,
    );
    this.#lastGateways = new RetryQueue<LastGateway>(
      {
        name: 'last-gateway update',
        ...batched,
        perform(lastGateways) {
          const body = Object.fromEntries(lastGateways.map(({ deviceId, gatewayId }) => [deviceId, gatewayId]));
          return router.tell(lastGateways[0].tenantId, { subject: 'set-last-known-gw', body });
        },
      },
      log,
    );
    this.#reminders = new RetryQueue<DeviceId>(
      {
        name: 'routing reminder',
        ...batched,
        perform(reminders) {
          const body = reminders.map(({ deviceId }) => deviceId);
          return router.tell(reminders[0].deviceId, { subject: 'enable-command-routing', body });
        },
      },
      log,
    );
    routerClient.whenUp.add(() => {
      for (const tenantId of this.#subscriptionsByTenant.keys())
        this.#reminders.add({ tenantId: '', deviceId: tenantId });
    });
  }

  async open(subscription: DeviceRef): Promise<Failure | undefined> {
    this.reopen(subscription);
    // An unregistration that came later would undo this registration.
    await this.#departures.cancel(subscription);
    return this.#tell('register-command-consumer', subscription, { lifespan: FOR_EVER, send_event: true });
  }

  reopen({ tenantId }: DeviceRef): void {
    this.#countSubscriptions(tenantId, 1);
  }

  close({ tenantId, deviceId }: DeviceRef, ending: Ending): void {
    this.#countSubscriptions(tenantId, -1);
    // A registration that timed out may have been carried out all the same, so a refused one is undone too.
    if (ending !== 'replaced') this.#departures.add({ tenantId, deviceId, announced: ending !== 'silenced' });
  }

  setLastGateway(lastGateway: LastGateway): void {
    if (lastGateway.gatewayCount > 1) this.#lastGateways.add(lastGateway);
  }

  tenantIdle(): void {}

  status(): ReturnType<Routing['status']> {
    const { mailboxDepth, links } = statusOfLinks(this.#link ? [this.#link] : []);
    return { mailboxDepth: mailboxDepth + this.#departures.depth + this.#lastGateways.depth, links };
  }

  async flushed(): Promise<void> {
    await Promise.all([this.#departures.allDone(), this.#lastGateways.allDone()]);
  }

  async stop(): Promise<void> {
    for (const queue of [this.#departures, this.#lastGateways, this.#reminders]) queue.stop();
    this.#parts.router.close();
    await this.#link?.close();
  }

  #tell(subject: string, { tenantId, deviceId }: DeviceId, more: object): Promise<Failure | undefined> {
    const properties = { device_id: deviceId, adapter_instance_id: this.#parts.instanceId, ...more };
    return this.#parts.router.tell(tenantId, { subject, properties });
  }

  #countSubscriptions(tenantId: string, change: number): void {
    const count = (this.#subscriptionsByTenant.get(tenantId) ?? 0) + change;
    if (count > 0) this.#subscriptionsByTenant.set(tenantId, count);
    else this.#subscriptionsByTenant.delete(tenantId);
  }
}

/** Delivers a command that the router has sent here, naming in `via` a gateway whose own subscription it is for. */
export function deliverVia(
  { subscriptions, queues }: Pick<RouterParts, 'subscriptions' | 'queues'>,
  command: Command,
  via: string | undefined,
): Eventually<Failure | undefined> {
  return queues.pass(command, () =>
    andThen(subscriptions.find({ tenantId: command.tenantId, deviceId: via ?? command.deviceId }), (entry) => {
      // Acting for a gateway gives no right to the commands of that gateway's devices.
      const isUsable = entry !== undefined && (entry.deviceId === command.deviceId || entry.gatewayId === undefined);
      return isUsable ? entry : NOT_SUBSCRIBED;
    }),
  );
}
