import { isDeepStrictEqual } from 'node:util';
import type { Failure } from '../../../hono/failure.ts';
import type { DeviceId, Tenant } from '../../../hono/model.ts';
import type { RegistryApi, Renewal } from '../../../mailboxes/registry.ts';
import type { BatchChannel } from '../../../runtime/batch-channel.ts';
import type { Span } from '../../../tracing/span.ts';
import type { Grace } from './grace.ts';
import { HeldAnswer, type Renewals } from './held-answer.ts';

/** A tenant's lookup serves all its clients, so it belongs to no connection. */
export type Lookup =
  | { readonly name: 'tenant'; readonly tenantId: string }
  | { readonly name: 'registration' | 'credentials'; readonly device: DeviceId; readonly connectionId: number };

export interface LookupObserver {
  /** Returns the listener to give to the registry actor in place of `onResult`. */
  lookingUp<Result>(lookup: Lookup, onResult: (result: Result) => void): (result: Result) => void;
}

/** What all of a shard's answers share. */
export interface AnswerSource {
  readonly registry: Pick<BatchChannel<RegistryApi>, 'ask'>;
  readonly grace: Grace;
  readonly observer: LookupObserver;
  /** The tenant has ceased to trust a CA. */
  anchorRemoved(tenant: Tenant): void;
  /** It has a CRL that its clients' certificates were not checked against. */
  crlAdded(tenant: Tenant): void;
}

/** A tenant as one shard knows it. */
export class TenantAnswer extends HeldAnswer<Tenant, Tenant> {
  readonly id: string;
  readonly source: AnswerSource;
  isHeld = true;
  /** Of the last answer, also once that is forgotten. */
  crlVersion: string | undefined = undefined;
  readonly deviceRenewals: Renewals = { count: 0 };
  /** Apart from its devices', so that it never waits for them. */
  protected readonly renewals: Renewals = { count: 0 };
  #anchors: readonly string[] = [];

  constructor(id: string, source: AnswerSource) {
    super();
    this.id = id;
    this.source = source;
  }

  override accept(tenant: Tenant): void {
    super.accept(tenant);
    const lostAnAnchor = this.#anchors.some((anchor) => !tenant.anchors.includes(anchor));
    this.#anchors = tenant.anchors;
    if (lostAnAnchor && this.isHeld) this.source.anchorRemoved(tenant);
    const hasNewCrl = tenant.crlVersion !== undefined && tenant.crlVersion !== this.crlVersion;
    this.crlVersion = tenant.crlVersion;
    if (hasNewCrl && this.isHeld) this.source.crlAdded(tenant);
  }

  protected get grace(): Grace {
    return this.source.grace;
  }

  protected ask(onResult: (result: Tenant | Failure) => void, renewal: Renewal | undefined, span?: Span): void {
    const { registry, observer } = this.source;
    const listener = observer.lookingUp({ name: 'tenant', tenantId: this.id }, onResult);
    registry.ask(listener, 'tenant', this.id, renewal, span?.handle);
  }

  protected extract(tenant: Tenant, previous: Tenant | undefined): Tenant {
    // Routes are built from the rest, and need not be built again for these two.
    const renewed = { expiresAt: tenant.expiresAt, meter: tenant.meter };
    return previous && isDeepStrictEqual({ ...previous, ...renewed }, tenant)
      ? Object.assign(previous, renewed)
      : tenant;
  }
}
