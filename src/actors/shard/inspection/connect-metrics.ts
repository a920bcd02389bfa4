import type { Reason } from '../../../hono/failure.ts';
import type { Refusal } from '../../../mailboxes/registry.ts';
import type { Metrics } from '../../../observability/metrics.ts';

const OUTCOMES: Partial<Record<Reason, string>> = {
  'tenant-disabled': 'adapter-disabled',
  'adapter-disabled': 'adapter-disabled',
  'device-unknown': 'registration-assertion-failure',
  'adapter-connection-limit': 'adapter-connections-exceeded',
  'memory-limit': 'adapter-connections-exceeded',
  'tenant-connection-limit': 'tenant-connections-exceeded',
  'connection-duration-limit': 'connection-duration-exceeded',
  'data-volume-limit': 'data-volume-exceeded',
};

/** Counts a CONNECT under the outcome names of Hono 2. */
export function countAttempt(
  metrics: Metrics,
  refusal: Refusal | undefined,
  tenant = 'UNKNOWN',
  cipherSuite = 'UNKNOWN',
): void {
  const outcome = refusal === undefined ? 'succeeded' : outcomeOf(refusal);
  metrics.counter('hono_connections_attempts_total', { tenant, cipher_suite: cipherSuite, outcome }).add(1);
}

function outcomeOf({ reason, status }: Refusal): string {
  return OUTCOMES[reason] ?? (status === 503 ? 'unavailable' : status < 500 ? 'unauthorized' : 'unknown');
}
