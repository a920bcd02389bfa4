import { isFailure } from '../../../../hono/failure.ts';
import { PACKET } from '../../../../mqtt/framer.ts';
import type { Backlog } from '../backlog.ts';
import type { SessionHost } from '../host.ts';
import type { OpenSession } from '../ports.ts';

const MAX_PACKETS = 64;

/**
 * Starts the lookups for the PUBLISH packets in a backlog. Without this, a gateway's new devices would each wait for
 * the registry in turn. Returns how many bytes it covered.
 */
export function lookAhead(host: SessionHost, backlog: Backlog, session: OpenSession): number {
  const { version } = session.capabilities;
  const { frame, view, planner } = host;
  const { bytes, end } = backlog;
  let at = backlog.start;
  for (let packets = 0; at < end && packets < MAX_PACKETS; at = frame.end, packets++) {
    if (frame.scan(bytes, at, end, version) !== true) break;
    // The first is the one that waits, so its lookups are under way.
    if (packets === 0 || frame.type !== PACKET.publish || view.read(bytes, frame, version) !== undefined) continue;
    const topicName = view.topicName(bytes);
    if (!isFailure(topicName)) planner.prefetch(session, topicName, view.qos);
  }
  return at - backlog.start;
}
