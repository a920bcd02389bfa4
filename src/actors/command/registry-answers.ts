import type { Failure } from '../../hono/failure.ts';
import type { Assertion, DeviceId, DeviceRef, Tenant } from '../../hono/model.ts';
import type { RegistryApi } from '../../mailboxes/registry.ts';
import { RecentChanges } from '../../mailboxes/registry-cache/recent-changes.ts';
import { ResponseCache } from '../../mailboxes/registry-cache/response-cache.ts';
import { BatchChannel } from '../../runtime/batch-channel.ts';
import type { Span } from '../../tracing/span.ts';
import { monotonicNow } from '../../util/clock.ts';
import type { Eventually } from '../../util/eventually.ts';

const MAX_TENANTS = 32_768;
const MAX_ASSERTIONS = 131_072;

/** The assertion that a subscription came with, which spares its commands a lookup. */
export interface HeldAssertion extends Assertion {
  /** Of the recent changes, when it came. */
  readonly mark: number;
}

/** What the command actor routes by. It permits nothing: the shard decides whether a command is delivered. */
export class RegistryAnswers {
  readonly channel = new BatchChannel<RegistryApi>('registry');
  readonly changes = new RecentChanges();
  readonly #tenants = new ResponseCache<Tenant>(MAX_TENANTS, false, this.changes);
  readonly #assertions = new ResponseCache<Assertion>(MAX_ASSERTIONS, false, this.changes);

  tenant(tenantId: string): Eventually<Tenant | Failure> {
    return this.#tenants.get({
      tenantId,
      name: tenantId,
      changedSince: (mark) => this.changes.changedSince(mark, tenantId),
      ask: () => this.channel.call('tenant', tenantId),
    });
  }

  /** Gives `held` for as long as that counts. */
  assertion(
    { tenantId, deviceId, gatewayId }: DeviceId & Partial<DeviceRef>,
    held: HeldAssertion | undefined,
    span?: Span,
  ): Eventually<Assertion | Failure> {
    const changedSince = (mark: number): boolean => this.changes.changedSince(mark, tenantId, deviceId, gatewayId);
    if (held !== undefined && held.expiresAt > monotonicNow() && !changedSince(held.mark)) return held;
    return this.#assertions.get({
      tenantId,
      name: deviceId,
      parameters: gatewayId,
      changedSince,
      ask: () => this.channel.call('assertion', { tenantId, deviceId, gatewayId }, undefined, span?.handle),
    });
  }
}
