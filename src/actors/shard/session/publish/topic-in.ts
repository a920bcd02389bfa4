// The topic of a PUBLISH that is refused before it has been parsed.
import type { Failure } from '../../../../hono/failure.ts';
import { type Framer, PACKET, uint16At } from '../../../../mqtt/framer.ts';
import type { Cause } from '../client.ts';

/** Undefined unless all of it lies before `end`: with a wrong length, it would run into the payload. */
export function topicIn(bytes: Buffer, bodyStart: number, end: number): string | undefined {
  const start = bodyStart + 2;
  const topicEnd = start <= end ? start + uint16At(bytes, bodyStart) : start;
  return topicEnd > start && topicEnd <= end ? bytes.toString('utf8', start, topicEnd) : undefined;
}

/** `end` is how far the packet has arrived. After any other fault, `frame` still shows the packet before. */
export function withTopicOfOversized(fault: Failure, bytes: Buffer, frame: Framer, end: number): Cause {
  if (fault.reason !== 'packet-too-large' || frame.type !== PACKET.publish) return fault;
  return { ...fault, topic: topicIn(bytes, frame.bodyStart, Math.min(end, frame.end)) };
}
