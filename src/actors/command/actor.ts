import type { MessagePort } from 'node:worker_threads';
import { AmqpClient } from '../../amqp/client.ts';
import { probeProfile } from '../../amqp/profile-probe.ts';
import type { PeerSettings } from '../../config/settings.ts';
import { tenantIdleMs } from '../../config/settings.ts';
import type { CommandApi } from '../../mailboxes/command.ts';
import { Uplinks } from '../../mailboxes/network/uplinks.ts';
import type { RegistryListener } from '../../mailboxes/registry.ts';
import { type Actor, type ActorContext, actorName } from '../../runtime/actor.ts';
import { BatchChannel } from '../../runtime/batch-channel.ts';
import { deviceAttributes, ending } from '../../tracing/span.ts';
import { within } from '../../util/within.ts';
import { AcceptedCommands } from './accepted-commands.ts';
import { CommandQueues } from './command-queues.ts';
import { CommandReports } from './command-reports.ts';
import { CommandSpans } from './command-spans.ts';
import { deliverFromKafka } from './kafka-commands.ts';
import type { LinkContext } from './link-context.ts';
import { PendingCommands } from './pending-commands.ts';
import { Redeliveries } from './redeliveries.ts';
import { RegistryAnswers } from './registry-answers.ts';
import { CommandRouterRouting } from './routing/command-router.ts';
import { ControlLinkRouting } from './routing/control-links/routing.ts';
import { entriesInProcess, entriesInService } from './routing/device-connection/instance-entries.ts';
import { DeviceConnectionRouting } from './routing/device-connection/routing.ts';
import { Forwarder } from './routing/forwarder.ts';
import { LastGateways } from './routing/last-gateways.ts';
import { type Ending, NO_ROUTING, type Routing } from './routing/routing.ts';
import { TenantService } from './routing/tenant-service.ts';
import { ttdNotifications } from './routing/ttd-notifications.ts';
import { type ShardSubscriptions, SubscriptionIndex } from './subscription-index.ts';

const FLUSH_TIMEOUT_MS = 3000;
const MAX_LISTED_LINKS = 200;
const REQUEUE_IDLE_MS = 60_000;

/** Owns the command receivers and the index of subscriptions, and tells applications who is ready. */
export function createCommandActor(context: ActorContext): Actor {
  const { settings, instanceId, log, metrics, tracer, setReady } = context;
  const { peers, dialect, commandRouting } = settings;
  const registry = new RegistryAnswers();
  const spans = tracer && new CommandSpans(tracer, registry);
  const reports = new CommandReports(log, metrics);
  const pending = new PendingCommands(reports);
  const queues = new CommandQueues();
  const uplinks = new Uplinks(settings);
  const callers = new Set<ShardSubscriptions>();
  const clients: AmqpClient[] = [];
  let service: TenantService | undefined;
  const reportReadiness = (): void => setReady(clients.every(({ up }) => up));

  function connectTo(name: string, peer: PeerSettings): AmqpClient {
    const client = new AmqpClient(name, peer, log);
    for (const listeners of [client.whenUp, client.whenDown]) listeners.add(reportReadiness);
    clients.push(client);
    return client;
  }

  function linkContext(client: AmqpClient): LinkContext & { readonly requeuer: Forwarder } {
    const peer = { client, ackTimeoutMs: settings.mqtt.commandAckTimeoutMs };
    const memories = { pending, accepted: new AcceptedCommands(client), redeliveries: new Redeliveries() };
    return { ...peer, ...memories, requeuer: new Forwarder(peer, REQUEUE_IDLE_MS), dialect, spans, log };
  }

  const links = peers.command && linkContext(connectTo('command', peers.command));

  function createRouting(subscriptions: SubscriptionIndex): Routing {
    const notifications = ttdNotifications(registry, uplinks, settings, log);
    const common = { instanceId, subscriptions, queues, notifications };
    if (commandRouting.scheme === 'command-router') {
      const routerClient = connectTo('command router', peers.commandRouter as PeerSettings);
      service = new TenantService(routerClient, 'cmd_router', tenantIdleMs(settings));
      return new CommandRouterRouting({
        ...common,
        routerRules: commandRouting,
        routerClient,
        router: service,
        links,
        log,
      });
    }
    if (links === undefined) return NO_ROUTING;
    const serviceClient = peers.deviceConnection && connectTo('device connection', peers.deviceConnection);
    if (serviceClient !== undefined) warnOfOtherProfile(serviceClient);
    service = serviceClient && new TenantService(serviceClient, 'device_con', tenantIdleMs(settings));
    const lastGateways = new LastGateways(service, log);
    const parts = { ...common, links, lastGateways, registry };
    if (commandRouting.scheme === 'control-links') return new ControlLinkRouting(parts);
    const entries = service
      ? entriesInService(service, instanceId)
      : entriesInProcess(subscriptions, lastGateways, instanceId);
    return new DeviceConnectionRouting({ ...parts, serviceClient, entries });
  }

  function warnOfOtherProfile(client: AmqpClient): void {
    async function probe(): Promise<void> {
      client.whenUp.delete(probe);
      const warning = await probeProfile(client, commandRouting);
      if (warning !== undefined) log.warn(warning);
    }
    client.whenUp.add(probe);
  }

  const subscriptions = new SubscriptionIndex(createRouting, metrics.gauge('mooring_command_subscriptions'), (device) =>
    pending.wake(device),
  );
  const { routing } = subscriptions;
  reportReadiness();

  const changesMissed = (): void => registry.changes.recordAll();
  const registryListener: RegistryListener = {
    changed: (changes) => registry.changes.apply(changes),
    changesMissed,
    tenantIdle(tenantId) {
      metrics.forgetTenant(tenantId);
      routing.tenantIdle(tenantId);
    },
    dismiss() {},
    countsLost() {},
  };

  function endSubscriptions(shard: ShardSubscriptions, end: Ending): void {
    for (const id of shard.entries.keys()) subscriptions.unsubscribe(shard, id, end);
    callers.delete(shard);
  }

  function serve(peerName: string, port: MessagePort): void {
    const shard: ShardSubscriptions = { channel: new BatchChannel(peerName), entries: new Map() };
    const api: CommandApi = {
      subscribe(subscription, assertion, handle) {
        const parent = tracer?.resume(handle);
        const span = parent?.child('register command consumer', 'client', deviceAttributes(subscription));
        parent?.end();
        const held = { ...assertion, mark: registry.changes.mark };
        return ending(span, subscriptions.subscribe(shard, subscription, held, span));
      },
      unsubscribe(id, end, handle) {
        const parent = tracer?.resume(handle);
        subscriptions.unsubscribe(shard, id, end, parent);
        parent?.end();
      },
      restore(restored, deliveredKeys = []) {
        links?.accepted.restore(deliveredKeys);
        for (const subscription of restored) subscriptions.restore(shard, subscription);
      },
      setLastGateway(lastGateway) {
        routing.setLastGateway(lastGateway);
        pending.wake(lastGateway);
      },
      deliverRouted: (routed) => deliverFromKafka({ subscriptions, queues, pending, spans }, routed),
      concludedLate(key, request, result) {
        queues.endDoubt(request);
        pending.concluded(key, result);
      },
      answered(request) {
        const key = queues.endDoubt(request);
        if (key !== undefined) pending.concluded(key, undefined);
      },
    };
    callers.add(shard);
    shard.channel.open(port, api, () => endSubscriptions(shard, 'ended'));
  }

  return {
    connect(peer, channel, port) {
      if (channel === 'messages') uplinks.open(peer, port);
      // A restarted registry actor has missed changes.
      else if (peer.kind === 'registry') registry.channel.open(port, registryListener, changesMissed);
      else serve(actorName(peer), port);
    },
    serveConsole: (port) => reports.main.open(port, reports),
    status() {
      const receivers = [...routing.links()];
      const untold = routing.backlogs.reduce((sum, { depth }) => sum + depth, 0);
      return {
        mailboxDepth: receivers.reduce((sum, { working }) => sum + working, untold),
        links: receivers.slice(0, MAX_LISTED_LINKS).map((link) => link.status()),
        closes: reports.failures.recent,
        peers: clients.map((client) => client.status()),
      };
    },
    async stop() {
      const channels = [...callers].map(({ channel }) => channel);
      for (const shard of callers) endSubscriptions(shard, 'stopped');
      await within(
        FLUSH_TIMEOUT_MS,
        subscriptions.settled().then(() => Promise.all(routing.backlogs.map((backlog) => backlog.allDone()))),
      );
      for (const channel of [...channels, registry.channel, uplinks, reports.main]) channel.close();
      for (const backlog of routing.backlogs) backlog.stop();
      const stopped = routing.stop();
      await within(FLUSH_TIMEOUT_MS, stopped);
      pending.stop();
      links?.requeuer.close();
      await stopped;
      service?.close();
      await Promise.all(clients.map((client) => client.close()));
    },
  };
}
