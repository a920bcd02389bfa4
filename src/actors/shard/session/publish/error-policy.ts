import { type Failure, isClientError, isOutage } from '../../../../hono/failure.ts';
import type { Identity } from '../../../../hono/model.ts';
import type { OnError, PublishTopic } from '../../../../hono/publish-topic.ts';

/** What a client that hears of errors is spared by default: none, those that a retry would not mend, or all. */
export type Ignored = 'none' | 'lasting' | 'all';

/** What becomes of a connection whose message has failed. */
export function reactionTo(
  cause: Failure,
  topic: PublishTopic,
  identity: Identity | undefined,
  ignored: Ignored,
): OnError {
  if (identity !== undefined && endsAuthority(cause, topic, identity)) return 'disconnect';
  return topic.onError ?? (ignored === 'all' || (ignored === 'lasting' && !isOutage(cause)) ? 'ignore' : 'disconnect');
}

/** An MQTT 5 client gives a message up on any PUBACK, so one that is worth retrying gets only the DISCONNECT. */
export function deservesLastPuback(cause: Failure): boolean {
  return isClientError(cause) && cause.reason !== 'token-expired' && cause.reason !== 'unsupported-qos';
}

function endsAuthority({ reason }: Failure, topic: PublishTopic, identity: Identity): boolean {
  switch (reason) {
    case 'token-expired':
    case 'credentials-withdrawn':
    case 'tenant-unknown':
    case 'tenant-disabled':
    case 'adapter-disabled':
    case 'gateway-not-authorized':
      return true;
    case 'device-unknown':
      return (topic.deviceId ?? identity.deviceId) === identity.deviceId;
    default:
      return false;
  }
}
