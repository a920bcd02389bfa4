import { AmqpClient } from '../../../amqp/client.ts';
import { probeProfile } from '../../../amqp/profile-probe.ts';
import { type PeerSettings, tenantIdleMs } from '../../../config/settings.ts';
import type { Uplinks } from '../../../mailboxes/network/uplinks.ts';
import { ROUTER_API, ROUTES_COMMANDS } from '../../../mailboxes/router.ts';
import type { ActorContext } from '../../../runtime/actor.ts';
import { within } from '../../../util/within.ts';
import { AcceptedCommands } from '../accepted-commands.ts';
import type { CommandSpans } from '../command-spans.ts';
import type { LinkContext } from '../link-context.ts';
import type { PendingCommands } from '../pending-commands.ts';
import { Redeliveries } from '../redeliveries.ts';
import type { RegistryAnswers } from '../registry-answers.ts';
import { CommandRouterRouting } from './command-router.ts';
import { ControlLinkRouting } from './control-links/routing.ts';
import { entriesInProcess, entriesInService } from './device-connection/instance-entries.ts';
import { DeviceConnectionRouting } from './device-connection/routing.ts';
import { Forwarder } from './forwarder.ts';
import type { Recipients } from './instance-link.ts';
import { LastGateways } from './last-gateways.ts';
import { RegistryRouting } from './registry/routing.ts';
import { NO_ROUTING, type Routing } from './routing.ts';
import { TenantService } from './tenant-service.ts';
import { ttdNotifications } from './ttd-notifications.ts';

const REGISTRY_CLIENT = 'registry-commands';
const FLUSH_TIMEOUT_MS = 3000;
const REQUEUE_IDLE_MS = 60_000;
/** The registry may have to wait for another writer. */
const REGISTRY_TIMEOUTS = { requestTimeoutMs: 10_000, linkTimeoutMs: 10_000 };

export interface RoutingParts extends Recipients {
  readonly registry: RegistryAnswers;
  readonly pending: PendingCommands;
  readonly uplinks: Uplinks;
  readonly spans: CommandSpans | undefined;
}

/** Makes the routing that the settings name, or the registry's own while it offers that, and owns their connections. */
export class Routings {
  readonly clients = new Set<AmqpClient>();
  /** Absent if Kafka is the only network, and in every actor but the first. */
  readonly links: (LinkContext & { readonly requeuer: Forwarder }) | undefined;
  readonly #context: ActorContext;
  readonly #parts: RoutingParts;
  /** Only if the settings name one. It may be the bundled registry. */
  readonly #routerClient: AmqpClient | undefined;
  readonly #retiring = new Set<Promise<void>>();
  #followsRegistry: boolean | undefined;
  #cleanUp = new AsyncDisposableStack();
  #isStopping = false;

  constructor(context: ActorContext, parts: RoutingParts) {
    const { peers, commandRouting, mqtt, dialect } = context.settings;
    this.#context = context;
    this.#parts = parts;
    if (peers.command !== undefined && context.id.index === 0) {
      const peer = { client: this.#connect('command', peers.command), ackTimeoutMs: mqtt.commandAckTimeoutMs };
      const memories = { accepted: new AcceptedCommands(peer.client), redeliveries: new Redeliveries() };
      const { pending, spans } = parts;
      const requeuer = new Forwarder(peer, REQUEUE_IDLE_MS);
      this.links = { ...peer, ...memories, pending, requeuer, dialect, spans, log: context.log };
    }
    if (commandRouting.scheme === 'command-router') {
      this.#routerClient = this.#connect('command router', peers.commandRouter as PeerSettings);
      this.#routerClient.whenUp.add(() => this.choose());
    }
    this.choose();
  }

  /** Only the first command actor serves Hono's schemes. */
  get isInUse(): boolean {
    return this.#context.id.index === 0 || this.#followsRegistry === true;
  }

  /** Devices keep their subscriptions through a change. */
  choose(): void {
    const { id, counters, log } = this.#context;
    const { subscriptions } = this.#parts;
    const follows = this.#routerClient?.offers(ROUTES_COMMANDS) ?? Atomics.load(counters.registryRoutes, 0) === 1;
    const isUnknown = this.#routerClient?.up === false && this.#followsRegistry !== undefined;
    if (follows === this.#followsRegistry || isUnknown || this.#isStopping) return;
    if (this.#followsRegistry !== undefined) {
      if (id.index === 0)
        log.info(follows ? 'the registry routes the commands' : 'the registry no longer routes the commands');
      const retired = this.#retire(subscriptions.routing, this.#cleanUp).finally(() => this.#retiring.delete(retired));
      this.#retiring.add(retired);
    }
    this.#followsRegistry = follows;
    this.#cleanUp = new AsyncDisposableStack();
    subscriptions.reroute(follows ? this.#throughRegistry() : this.#asConfigured());
    this.#reportReadiness();
  }

  /** Resolves when the peers have been told all that they are owed, or that is taking too long. */
  async flush(): Promise<void> {
    this.#isStopping = true;
    const { subscriptions } = this.#parts;
    await within(
      FLUSH_TIMEOUT_MS,
      subscriptions.settled().then(() => allTold(subscriptions.routing)),
    );
  }

  async stop(): Promise<void> {
    const { subscriptions, pending } = this.#parts;
    const stopped = Promise.all([stop(subscriptions.routing), ...this.#retiring]);
    await within(FLUSH_TIMEOUT_MS, stopped);
    pending.stop();
    this.links?.requeuer.close();
    await stopped;
    await this.#cleanUp.disposeAsync();
    await Promise.all(Array.from(this.clients, (client) => client.close()));
  }

  async #retire(routing: Routing, cleanUp: AsyncDisposableStack): Promise<void> {
    await Promise.all([routing.stop(), within(FLUSH_TIMEOUT_MS, allTold(routing))]);
    for (const backlog of routing.backlogs) backlog.stop();
    await cleanUp.disposeAsync();
  }

  #throughRegistry(): Routing {
    const { peers, dialect } = this.#context.settings;
    const client =
      this.#routerClient ?? this.#connectForNow(REGISTRY_CLIENT, { ...peers.tenant, ...REGISTRY_TIMEOUTS });
    return new RegistryRouting({ ...this.#common(), client, dialect, router: this.#service(client, ROUTER_API) });
  }

  #asConfigured(): Routing {
    const { settings, instanceId, log } = this.#context;
    const { peers, commandRouting } = settings;
    const { links } = this;
    if (commandRouting.scheme === 'command-router') {
      const routerClient = this.#routerClient as AmqpClient;
      const router = this.#service(routerClient, ROUTER_API);
      return new CommandRouterRouting({ ...this.#common(), routerRules: commandRouting, routerClient, router, links });
    }
    if (links === undefined) return NO_ROUTING;
    const serviceClient = peers.deviceConnection && this.#connectForNow('device connection', peers.deviceConnection);
    serviceClient?.whenUp.add(async function warnOfOtherProfile(): Promise<void> {
      serviceClient.whenUp.delete(warnOfOtherProfile);
      const warning = serviceClient.offers(ROUTES_COMMANDS)
        ? undefined
        : await probeProfile(serviceClient, commandRouting);
      if (warning !== undefined) log.warn(warning);
    });
    const service = serviceClient && this.#service(serviceClient, 'device_con');
    const lastGateways = new LastGateways(service, log);
    const parts = { ...this.#common(), links, lastGateways };
    if (commandRouting.scheme === 'control-links') return new ControlLinkRouting(parts);
    const entries = service
      ? entriesInService(service, instanceId)
      : entriesInProcess(parts.subscriptions, lastGateways, instanceId);
    return new DeviceConnectionRouting({ ...parts, serviceClient, entries });
  }

  #common() {
    const { id, settings, log } = this.#context;
    const { registry, uplinks } = this.#parts;
    // To the registry, each command actor is an adapter instance.
    const instanceId = this.#context.instanceId + (id.index === 0 ? '' : `-${id.index}`);
    return { ...this.#parts, instanceId, log, notifications: ttdNotifications(registry, uplinks, settings, log) };
  }

  #service(client: AmqpClient, endpoint: string): TenantService {
    const service = new TenantService(client, endpoint, tenantIdleMs(this.#context.settings));
    return this.#cleanUp.adopt(service, () => service.close());
  }

  /** For as long as the routing that is being made. */
  #connectForNow(name: string, peer: PeerSettings): AmqpClient {
    return this.#cleanUp.adopt(this.#connect(name, peer), (client) => {
      this.clients.delete(client);
      if (!this.#isStopping) this.#reportReadiness();
      return client.close();
    });
  }

  #connect(name: string, peer: PeerSettings): AmqpClient {
    const client = new AmqpClient(name, peer, this.#context.log);
    for (const listeners of [client.whenUp, client.whenDown]) listeners.add(() => this.#reportReadiness());
    this.clients.add(client);
    return client;
  }

  #reportReadiness(): void {
    // The registry actor speaks for the registry, and subscriptions can wait for it.
    this.#context.setReady(this.clients.values().every(({ up, name }) => up || name === REGISTRY_CLIENT));
  }
}

/** In their order, since one may add to the next. */
async function allTold({ backlogs }: Routing): Promise<void> {
  for (const backlog of backlogs) await backlog.allDone();
}

function stop(routing: Routing): Promise<void> {
  for (const backlog of routing.backlogs) backlog.stop();
  return routing.stop();
}
