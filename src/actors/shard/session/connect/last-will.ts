import { type Failure, isFailure } from '../../../../hono/failure.ts';
import { publisherOf, topicUnderRules } from '../../../../hono/publish-topic.ts';
import { NO_RULES } from '../../../../hono/topic-rules.ts';
import type { Will } from '../../../../mqtt/connect-packet.ts';
import { encodePacket } from '../../../../mqtt/encode.ts';
import { Framer } from '../../../../mqtt/framer.ts';
import { PublishView } from '../../../../mqtt/publish-view.ts';
import { currentTime } from '../../../../util/clock.ts';
import { type Cause, type Client, onTopic } from '../client.ts';
import { type ForwardHost, forward, HeldMessage, type Sender } from '../publish/forward.ts';
import { RESPONSE_AS_WILL } from '../publish/planner.ts';
import { RouteCache } from '../publish/route-cache.ts';

/** A Will is kept as the PUBLISH that it will be, one character for each byte. One that never could be is dropped. */
export function storeWill(will: Will, client: Client, host: ForwardHost): string | undefined {
  const packet = asPublish(will, client);
  const read = isFailure(packet) ? packet : readWill(packet, host);
  if (!isFailure(read)) return read.bytes.toString('latin1');
  host.observer.refused(client, 'will', aboutWill({ ...read, topic: will.topic }));
  return undefined;
}

/** `done` is called once the Will is on its way or refused. Until then the client's permissions are needed. */
export function forwardWill(
  stored: string,
  client: Client,
  host: ForwardHost,
  done: (outcome: Promise<void>) => void,
): void {
  const outcome = Promise.withResolvers<void>();
  const end = (cause: Cause | undefined): void => {
    if (cause !== undefined) host.observer.refused(client, 'message', aboutWill(cause));
    outcome.resolve();
  };
  const sender: Sender = {
    client,
    host,
    routes: new RouteCache(),
    aliases: undefined,
    settled: ({ result, plan }) => end(result && onTopic(result, plan.topic)),
    resumed(progress) {
      if (progress instanceof HeldMessage) return;
      if (isFailure(progress)) end(progress);
      else if (progress.hasResult) sender.settled(progress);
      done(outcome.promise);
    },
  };
  sender.resumed(forward(sender, readWill(Buffer.from(stored, 'latin1'), host) as PublishView, currentTime()));
}

function asPublish(will: Will, { identity, permissions }: Client): Buffer | Failure {
  const { topic, payload, retain } = will;
  const rules = permissions.knownTopicRules;
  const parsed = topicUnderRules(topic, identity, rules ?? NO_RULES);
  const kind = isFailure(parsed.endpoint) ? undefined : parsed.endpoint.kind;
  if (kind === 'response') return onTopic(RESPONSE_AS_WILL, parsed);
  // Libraries give a Will QoS 0 unless told otherwise, and no PUBACK depends on it.
  const qos = kind === 'event' || will.qos > 0 ? 1 : 0;
  const device = publisherOf(parsed, qos, identity);
  // A tenant that has topic rules may have one for this topic by the time that the Will is due.
  if (isFailure(device) && rules?.length === 0) return device;
  const { contentType, messageExpiryInterval, userProperties } = will.properties ?? {};
  const given = Object.entries({ contentType, messageExpiryInterval, userProperties });
  const properties = Object.fromEntries(given.filter(([, value]) => value !== undefined));
  return encodePacket({ cmd: 'publish', topic, payload, qos, retain, dup: false, messageId: 1, properties }, 5);
}

/** A session may end in the middle of a packet, so the shard's own view is left alone. */
function readWill(packet: Buffer, { settings }: ForwardHost): PublishView | Failure {
  const [frame, view] = [new Framer(settings.mqtt.maxPayloadSize), new PublishView()];
  const complete = frame.scan(packet, 0, packet.length, 5);
  return isFailure(complete) ? complete : (view.read(packet, frame, 5) ?? view);
}

function aboutWill(cause: Cause): Cause {
  return { ...cause, detail: `the Will is dropped: ${cause.detail}` };
}
