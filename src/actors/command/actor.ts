import type { MessagePort } from 'node:worker_threads';
import { failure } from '../../hono/failure.ts';
import type { CommandApi } from '../../mailboxes/command.ts';
import { serveBatches } from '../../mailboxes/network/batch-server.ts';
import { Uplinks } from '../../mailboxes/network/uplinks.ts';
import type { RegistryListener } from '../../mailboxes/registry.ts';
import { type Actor, type ActorContext, actorName } from '../../runtime/actor.ts';
import { BatchChannel } from '../../runtime/batch-channel.ts';
import { deviceAttributes, ending } from '../../tracing/span.ts';
import { CommandQueues } from './command-queues.ts';
import { CommandReports } from './command-reports.ts';
import { CommandSpans } from './command-spans.ts';
import { deliverFromKafka } from './kafka-commands.ts';
import { PendingCommands } from './pending-commands.ts';
import { RegistryAnswers } from './registry-answers.ts';
import type { Ending } from './routing/routing.ts';
import { Routings } from './routing/routings.ts';
import { type ShardSubscriptions, SubscriptionIndex } from './subscription-index.ts';

const MAX_LISTED_LINKS = 200;
const NO_RESPONSES = failure('invalid-topic', 'the request id is of a stored command, and the registry has none');

/** Owns the command receivers and the index of subscriptions, and tells applications who is ready. */
export function createCommandActor(context: ActorContext): Actor {
  const { settings, log, metrics, tracer } = context;
  const registry = new RegistryAnswers();
  const spans = tracer && new CommandSpans(tracer, registry);
  const reports = new CommandReports(log, metrics);
  const pending = new PendingCommands(reports, (key, result) => subscriptions.routing.concluded?.(key, result));
  const subscriptions: SubscriptionIndex = new SubscriptionIndex(
    metrics.gauge('mooring_command_subscriptions'),
    (device) => pending.wake(device),
  );
  const queues = new CommandQueues();
  const uplinks = new Uplinks(settings);
  const routings = new Routings(context, { subscriptions, queues, registry, pending, uplinks, spans });
  const callers = new Set<ShardSubscriptions>();

  const registryListener: RegistryListener = {
    changed: (changes) => registry.changes.apply(changes),
    changesMissed(isCertain) {
      registry.changes.recordAll();
      if (isCertain) subscriptions.routing.historyChanged?.();
    },
    tenantIdle(tenantId) {
      metrics.forgetTenant(tenantId);
      subscriptions.routing.tenantIdle(tenantId);
    },
    routingChanged: () => checkRouting(callers),
    dismiss() {},
    countsLost() {},
  };

  /** A shard may know of a change before this actor is told. */
  function checkRouting(shards: Iterable<ShardSubscriptions>): void {
    routings.choose();
    if (!routings.isInUse) for (const { channel } of shards) channel.tell('handBack');
  }

  function endSubscriptions(shard: ShardSubscriptions, end: Ending): void {
    for (const id of shard.entries.keys()) subscriptions.unsubscribe(shard, id, end);
    callers.delete(shard);
  }

  function serve(peerName: string, port: MessagePort): void {
    const shard: ShardSubscriptions = { channel: new BatchChannel(peerName), entries: new Map() };
    const api: CommandApi = {
      subscribe(subscription, assertion, handle, askedAt) {
        checkRouting([shard]);
        const parent = tracer?.resume(handle);
        const span = parent?.child('register command consumer', 'client', deviceAttributes(subscription));
        parent?.end();
        const held = { ...assertion, mark: registry.changes.mark };
        return ending(span, subscriptions.subscribe(shard, subscription, held, span, askedAt));
      },
      unsubscribe(id, end, handle) {
        const parent = tracer?.resume(handle);
        subscriptions.unsubscribe(shard, id, end, parent);
        parent?.end();
      },
      restore(restored, deliveredKeys = []) {
        checkRouting([shard]);
        routings.links?.accepted.restore(deliveredKeys);
        for (const key of deliveredKeys) subscriptions.routing.concluded?.(key, undefined);
        for (const subscription of restored) subscriptions.restore(shard, subscription);
      },
      setLastGateway(lastGateway) {
        subscriptions.routing.setLastGateway(lastGateway);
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
      if (channel === 'calls' && peer.kind === 'registry') {
        // A restarted registry actor has missed changes.
        registry.channel.open(port, registryListener, () => registry.changes.recordAll());
      } else if (channel === 'calls') serve(actorName(peer), port);
      else if (peer.kind !== 'shard') uplinks.open(peer, port);
      else serveBatches(port, (address) => subscriptions.routing.responseSink?.(address) ?? NO_RESPONSES);
    },
    serveConsole: (port) => reports.main.open(port, reports),
    status() {
      const { routing } = subscriptions;
      const receivers = [...routing.links()];
      const untold = routing.backlogs.reduce((sum, { depth }) => sum + depth, 0);
      return {
        mailboxDepth: receivers.reduce((sum, { working }) => sum + working, untold),
        links: receivers.slice(0, MAX_LISTED_LINKS).map((link) => link.status()),
        closes: reports.failures.recent,
        peers: Array.from(routings.clients, (client) => client.status()),
      };
    },
    async stop() {
      const channels = [...callers].map(({ channel }) => channel);
      for (const shard of callers) endSubscriptions(shard, 'stopped');
      await routings.flush();
      for (const channel of [...channels, registry.channel, uplinks, reports.main]) channel.close();
      await routings.stop();
    },
  };
}
