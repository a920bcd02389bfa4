import { setTimeout as sleep } from 'node:timers/promises';
import { AmqpClient } from '../../../amqp/client.ts';
import { CloseLog } from '../../../observability/close-log.ts';
import { createLogger } from '../../../observability/log.ts';
import { Metrics } from '../../../observability/metrics.ts';
import type { BatchChannel } from '../../../runtime/batch-channel.ts';
import { monotonicNow } from '../../../util/clock.ts';
import { within } from '../../../util/within.ts';
import { nameOf } from '../commands/locator.ts';
import { wakeWaiting } from '../commands/review.ts';
import { NEWS_CHANNEL } from '../commands/stored-commands.ts';
import { EventSender } from '../event-sender.ts';
import { errorReply } from '../request-server.ts';
import { LINK_RENEWAL_MS } from '../store/command-links.ts';
import { Store } from '../store/store.ts';
import { Adapters } from './adapters.ts';
import { AmqpCommands } from './amqp-commands.ts';
import { Dispatcher } from './dispatcher.ts';
import { Intake } from './intake.ts';
import type { LinkSender, RouterOptions, RouterThreadApi } from './mailbox.ts';
import { Poller } from './poller.ts';
import { RegistryWatch } from './registry-watch.ts';
import { Relay } from './relay.ts';
import { Responses } from './responses.ts';
import { RouterApi } from './router-api.ts';
import { Troubles } from './troubles.ts';

/** For what other registries and processes have stored. */
const COMMANDS_POLL_MS = 20;
/** Half of it is added to the time of a stored command that comes through another registry. */
const DUE_POLL_MS = 10;
const CHANGES_POLL_MS = 100;
const DRAIN_MS = 2000;
const RECONNECT_MS = 10_000;

/** A network from which applications' commands are read. */
interface CommandSource {
  setTenants(tenants: ReadonlySet<string>): void;
  drain(): Promise<void>;
  close(): Promise<void> | void;
}

/** The registry's Command Router. All that it must not forget is in the database. */
export async function startRouter(options: RouterOptions, sender: BatchChannel<LinkSender>): Promise<RouterThreadApi> {
  const { runtime, databaseUrl, network, kafka } = options;
  const log = createLogger('bundled-registry', runtime);
  const store = await Store.open({ dataDirectory: runtime.dataDirectory, databaseUrl }, 'management');
  const troubles = new Troubles(log);
  const adapters = new Adapters(store.commandLinks, sender);
  const dispatcher = new Dispatcher(store, adapters, troubles);
  const relay = new Relay(store, adapters, troubles);
  const responses = new Responses(dispatcher, troubles);
  const client = network && new AmqpClient('command', network, log);
  const events = await EventSender.start(store, { client, kafka }, log);
  const api = new RouterApi({ store, dispatcher, events });
  const ways = { relay, intake: new Intake(dispatcher, troubles), failures: new CloseLog(log, new Metrics()) };
  const sources: CommandSource[] = client ? [new AmqpCommands({ client, ...ways })] : [];
  if (kafka) {
    const { KafkaCommands } = await import('./kafka-commands.ts');
    sources.push(
      new KafkaCommands({ settings: kafka, store, troubles, log, ready: adaptersBack().catch(troubles.note), ...ways }),
    );
  }
  const watch = new RegistryWatch(store, dispatcher, (tenants) => {
    for (const source of sources) source.setTenants(tenants);
  });

  /** After a restart, the commands that have waited in Kafka would fail while their devices' adapters reconnect. */
  async function adaptersBack(): Promise<void> {
    const until = monotonicNow() + RECONNECT_MS;
    const instances = store.db.selectFrom('instance_entries').select('instance').distinct();
    // A killed registry's links seem alive for a while, so only one that is renewed counts.
    const [subscribed, before] = await Promise.all([instances.execute(), store.commandLinks.leases()]);
    for (; subscribed.length > 0 && monotonicNow() < until; await sleep(CHANGES_POLL_MS)) {
      const leases = await store.commandLinks.leases();
      if (subscribed.every(({ instance }) => (leases.get(instance) ?? 0) > (before.get(instance) ?? 0))) return;
    }
  }

  /** Each time, since a command may have begun to wait just as its adapter came back. */
  async function renewLinks(): Promise<void> {
    const names = adapters.instances.map((instance) => nameOf('instance', instance));
    if (names.length === 0) return;
    await adapters.renew();
    const waiting = store.db.selectFrom('command_waits').select('tenant').distinct().where('name', 'in', names);
    for (const { tenant } of await waiting.execute()) {
      await dispatcher.turn(tenant, (commands) => wakeWaiting(commands, names));
    }
  }

  const due = new Poller(DUE_POLL_MS, () => dispatcher.poll(), troubles);
  const links = new Poller(LINK_RENEWAL_MS, renewLinks, troubles);
  const pollers = [
    due,
    links,
    new Poller(COMMANDS_POLL_MS, () => relay.poll(), troubles),
    new Poller(LINK_RENEWAL_MS, () => relay.sweep(), troubles),
    new Poller(CHANGES_POLL_MS, () => watch.poll(), troubles),
  ];
  const news = Object.assign(new BroadcastChannel(NEWS_CHANNEL), { onmessage: () => due.wake() });

  return {
    answer: (tenant, subject, properties, json) =>
      api
        .answer({ subject, properties, body: json === undefined ? undefined : Buffer.from(json) }, tenant)
        .catch(errorReply),
    attached(instance, link) {
      adapters.attach(instance, link);
      links.wake();
    },
    detached: (link) => adapters.detach(link),
    respond: (tenant, message) => responses.take(tenant, message),
    async drain() {
      await within(DRAIN_MS, Promise.all([dispatcher, ...sources].map((part) => part.drain())));
    },
    async close() {
      for (const poller of pollers) poller.stop();
      // The links have just been lost, and their offers have outcomes to store.
      await within(DRAIN_MS, Promise.all([dispatcher.drain(), adapters.written()]));
      for (const part of [dispatcher, news, events, ...sources]) await part?.close();
      await client?.close();
      await store.close();
    },
  };
}
