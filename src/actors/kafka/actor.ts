import { setTimeout as sleep } from 'node:timers/promises';
import type { KafkaClient, KafkaSettings } from '../../config/settings.ts';
import { ClientHealth } from '../../kafka/health.ts';
import { createOwnTopic, deleteOwnTopic } from '../../kafka/own-topic.ts';
import { Producer } from '../../kafka/producer.ts';
import { ignoredProperties, readClientConfigs } from '../../kafka/properties.ts';
import { TopicReader } from '../../kafka/topic-reader.ts';
import type { CommandApi } from '../../mailboxes/command.ts';
import { serveBatches } from '../../mailboxes/network/batch-server.ts';
import type { RegistryApi } from '../../mailboxes/registry.ts';
import type { Actor, ActorContext } from '../../runtime/actor.ts';
import { BatchChannel } from '../../runtime/batch-channel.ts';
import { monotonicNow } from '../../util/clock.ts';
import { CommandFeed } from './command-feed.ts';
import { commandStart, noteCommandRead } from './command-position.ts';
import { RecordSender } from './record-sender.ts';
import { commandTopicOf, NOTIFICATION_TOPICS } from './records.ts';

const FLUSH_TIMEOUT_MS = 3000;
const FLUSH_POLL_MS = 10;

/** Owns the Kafka clients: three producers, and the readers of commands and of the registry's notifications. */
export function createKafkaActor({ settings, instanceId, counters, files, log, setReady }: ActorContext): Actor {
  const configs = files.use(() => readClientConfigs(settings.kafka as KafkaSettings));
  const ignored = ignoredProperties(settings.kafka as KafkaSettings);
  if (ignored.length > 0) log.warn({ properties: ignored }, 'these Kafka properties have no effect');

  const essential: ClientHealth[] = [];
  function essentialHealth(client: KafkaClient): ClientHealth {
    const health = new ClientHealth(client, configs[client], log, () => setReady(essential.every(({ up }) => up)));
    essential.push(health);
    return health;
  }

  const senderOf = (client: KafkaClient): RecordSender =>
    new RecordSender(new Producer(configs[client], essentialHealth(client)), log);
  const [telemetry, events, responses] = [senderOf('telemetry'), senderOf('event'), senderOf('commandResponse')];
  const senders = [telemetry, events, responses];
  function senderFor(address: string): RecordSender {
    if (address.startsWith('telemetry/')) return telemetry;
    return address.startsWith('event/') ? events : responses;
  }

  const commandActor = new BatchChannel<CommandApi>('command');
  const commands = new CommandFeed({
    deliver: (command) => commandActor.call('deliverRouted', command),
    respond: (tenantId, response) => responses.send(`command_response/${tenantId}`, response),
    log,
  });
  const commandTopic = commandTopicOf(instanceId);
  // Only a Command Router writes to that topic.
  const commandReader =
    settings.commandRouting.scheme !== 'command-router'
      ? undefined
      : new TopicReader(configs.command, essentialHealth('command'), {
          topic: commandTopic,
          create: () => createOwnTopic(configs.commandInternal, commandTopic),
          start: commandStart(counters),
          take(record, offset) {
            noteCommandRead(counters, offset);
            return commands.take(record, monotonicNow());
          },
        });

  const registries = Array.from(
    { length: settings.runtime.registryActors },
    () => new BatchChannel<RegistryApi>('registry'),
  );
  // These topics may not exist until the registry first writes to them, so they do not count for readiness.
  const notificationReaders = NOTIFICATION_TOPICS.map(
    (topic) =>
      new TopicReader(configs.notification, new ClientHealth(topic, configs.notification, log, () => {}), {
        topic,
        take: async ({ value }) => {
          await Promise.all(registries.map((registry) => registry.call('notify', value?.toString() ?? '')));
        },
      }),
  );

  const depth = (): number => senders.reduce((sum, { producer }) => sum + producer.depth, commands.depth);

  return {
    connect(peer, channel, port) {
      if (channel === 'messages') serveBatches(port, (address) => senderFor(address).sinkFor(address));
      else (peer.kind === 'registry' ? registries[peer.index] : commandActor)?.open(port, {});
    },
    status: () => ({
      mailboxDepth: depth(),
      peers: [...essential, ...notificationReaders.map(({ health }) => health)].map((health) => health.status()),
      links: senders.flatMap((sender) => sender.links()),
    }),
    async stop() {
      for (const channel of [commandActor, ...registries]) channel.close();
      await Promise.all([commandReader, ...notificationReaders].map((reader) => reader?.close()));
      const deadline = monotonicNow() + FLUSH_TIMEOUT_MS;
      while (depth() > 0 && monotonicNow() < deadline) await sleep(FLUSH_POLL_MS);
      await Promise.all(senders.map(({ producer }) => producer.close()));
      if (commandReader && !(await deleteOwnTopic(configs.commandInternal, commandTopic))) {
        log.warn({ topic: commandTopic }, 'the internal command topic was not deleted');
      }
    },
  };
}
