import { isFailure } from '../../../../hono/failure.ts';
import { publisherOf, topicUnderRules } from '../../../../hono/publish-topic.ts';
import { NO_RULES } from '../../../../hono/topic-rules.ts';
import { type Framer, PACKET } from '../../../../mqtt/framer.ts';
import type { PublishView } from '../../../../mqtt/publish-view.ts';
import type { Backlog } from '../backlog.ts';
import type { Client } from '../client.ts';

const MAX_PACKETS = 64;

/**
 * Starts the lookups for the next PUBLISH packets in a backlog. Without this, a gateway's new devices would each wait
 * for the registry in turn.
 */
export function lookAhead(client: Client, backlog: Backlog, frame: Framer, view: PublishView): void {
  const { version } = client.capabilities;
  const { identity, permissions } = client;
  const rules = permissions.knownTopicRules ?? NO_RULES;
  backlog.preview(frame, version, MAX_PACKETS, (bytes) => {
    if (frame.type !== PACKET.publish || view.read(bytes, frame, version) !== undefined) return;
    const name = view.topicName();
    const device = isFailure(name) ? name : publisherOf(topicUnderRules(name, identity, rules), view.qos, identity);
    if (!isFailure(device)) void permissions.authorize(device);
  });
}
