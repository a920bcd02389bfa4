import { type Failure, isFailure } from '../../../hono/failure.ts';
import { texts } from '../../../hono/json.ts';
import type { Expiring } from '../../../hono/model.ts';
import { FIND_REVOKED } from '../../../mailboxes/crls.ts';
import { REVOKED } from '../../../mailboxes/registry.ts';
import type { RecentChanges } from '../../../mailboxes/registry-cache/recent-changes.ts';
import { ResponseCache } from '../../../mailboxes/registry-cache/response-cache.ts';
import type { Logger } from '../../../observability/log.ts';
import { LogThrottle } from '../../../observability/log-throttle.ts';
import type { TenantRecord } from '../records.ts';
import type { RegistryService } from '../service.ts';

const WARNING_INTERVAL_MS = 3_600_000;

interface Revoked extends Expiring {
  readonly ids: readonly string[];
}

/** Asks the bundled registry which certificates a tenant's CRLs name. */
export class CrlLookups {
  readonly #service: RegistryService;
  readonly #changes: RecentChanges;
  readonly #log: Logger;
  readonly #cache: ResponseCache<Revoked>;
  readonly #throttle = new LogThrottle(WARNING_INTERVAL_MS);

  constructor(service: RegistryService, changes: RecentChanges, log: Logger) {
    this.#service = service;
    this.#changes = changes;
    this.#log = log;
    this.#cache = new ResponseCache(service.client.settings.cacheSize, false, changes);
  }

  get depth(): number {
    return this.#cache.depth;
  }

  /** For a login, with the ids of the certificates on its path. Undefined if none is revoked. */
  async check({ tenant }: TenantRecord, ids: readonly string[]): Promise<Failure | undefined> {
    if (tenant.crlVersion === undefined) return undefined;
    const answer = await this.#cache.get({
      tenantId: tenant.id,
      name: ids.join(),
      parameters: tenant.crlVersion,
      changedSince: (mark) => this.#changes.changedSince(mark, tenant.id),
      ask: () => this.#ask(tenant.id, ids),
    });
    return isFailure(answer) ? answer : answer.ids.length > 0 ? REVOKED : undefined;
  }

  /** As the lists are now. */
  async revoked(tenantId: string, ids: readonly string[]): Promise<readonly string[] | Failure> {
    const answer = await this.#ask(tenantId, ids);
    return isFailure(answer) ? answer : answer.ids;
  }

  warnIfOutOfDate({ tenant: { id: tenantId }, crlsDueAt = Number.POSITIVE_INFINITY }: TenantRecord): void {
    if (crlsDueAt > Date.now() || !this.#throttle.allows(tenantId)) return;
    this.#log.warn({ tenantId, nextUpdate: new Date(crlsDueAt).toISOString() }, 'a CRL is out of date');
  }

  forget(tenantId: string): void {
    this.#cache.forget(tenantId);
  }

  #ask(tenantId: string, certificates: readonly string[]): Promise<Revoked | Failure> {
    return this.#service.ask({
      target: `credentials/${tenantId}`,
      subject: FIND_REVOKED,
      body: { certificates },
      parse(json, expiresAt) {
        const ids = texts(json, 'revoked');
        if (ids === undefined) throw new Error('"revoked" is missing');
        return { ids, expiresAt };
      },
      refusal: () => undefined,
    });
  }
}
