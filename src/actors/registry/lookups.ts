import type { Settings } from '../../config/settings.ts';
import { type Failure, failure } from '../../hono/failure.ts';
import { expectText } from '../../hono/json.ts';
import type { Assertion, DeviceRef } from '../../hono/model.ts';
import { isUsableTenantId } from '../../hono/tenant-id.ts';
import type { Renewal } from '../../mailboxes/registry.ts';
import { RecentChanges } from '../../mailboxes/registry-cache/recent-changes.ts';
import { ResponseCache } from '../../mailboxes/registry-cache/response-cache.ts';
import type { Logger } from '../../observability/log.ts';
import { shownName } from '../../observability/shown-text.ts';
import { deviceAttributes, ending, type Span } from '../../tracing/span.ts';
import { monotonicNow } from '../../util/clock.ts';
import { CrlLookups } from './auth/crl-lookups.ts';
import { LoginBatches } from './login-batches.ts';
import {
  type Credentials,
  type CredentialsQuery,
  type NetworkTypes,
  noCredentials,
  parseAssertion,
  parseCredentials,
  parseTenant,
  type TenantRecord,
} from './records.ts';
import { RegistryService } from './service.ts';

type Answer<Found> = Found | Failure | Promise<Found | Failure>;

/** The Tenant, Registration and Credentials APIs, with their caches. */
export class RegistryLookups {
  readonly changes = new RecentChanges();
  readonly services: Readonly<Record<'tenant' | 'registration' | 'credentials', RegistryService>>;
  readonly crls: CrlLookups;
  readonly #tenants: ResponseCache<TenantRecord>;
  readonly #assertions: ResponseCache<Assertion>;
  readonly #credentials: ResponseCache<Credentials>;
  readonly #logins: LoginBatches;
  /** Each with the faults of its topic rules, as they were last logged. */
  readonly #knownTenants = new Map<string, string>();
  readonly #log: Logger;
  readonly #networkTypes: NetworkTypes;

  constructor({ peers, kafka, dialect }: Settings, linkIdleMs: number, log: Logger) {
    this.#log = log;
    this.services = {
      tenant: new RegistryService('tenant', peers.tenant, 0, log),
      registration: new RegistryService('registration', peers.registration, linkIdleMs, log),
      credentials: new RegistryService('credentials', peers.credentials, linkIdleMs, log),
    };
    this.crls = new CrlLookups(this.services.credentials, this.changes, log);
    this.#logins = new LoginBatches(this.services.credentials, this.services.registration);
    this.#tenants = new ResponseCache(peers.tenant.cacheSize, false, this.changes);
    const sizeIsPerTenant = dialect === 'hono1';
    this.#assertions = new ResponseCache(peers.registration.cacheSize, sizeIsPerTenant, this.changes);
    this.#credentials = new ResponseCache(peers.credentials.cacheSize, sizeIsPerTenant, this.changes);
    if (kafka === undefined) this.#networkTypes = ['amqp'];
    else this.#networkTypes = peers.messaging === undefined ? ['kafka'] : ['kafka', 'amqp'];
  }

  get depth(): number {
    return this.#tenants.depth + this.#assertions.depth + this.#credentials.depth + this.crls.depth;
  }

  tenant(tenantId: string, renewal?: Renewal, parent?: Span): Answer<TenantRecord> {
    if (!isUsableTenantId(tenantId)) return failure('tenant-unknown', 'the tenant id is empty or not a valid name');
    return this.#findTenant('tenant-id', tenantId, tenantId, parent, renewal);
  }

  /** Whether the registry has named the tenant since it was last forgotten. */
  knowsTenant(tenantId: string): boolean {
    return this.#knownTenants.has(tenantId);
  }

  /** The answer may have another id than the one asked for. */
  tenantByAlias(alias: string, parent?: Span): Answer<TenantRecord> {
    return this.#findTenant('tenant-id', alias, undefined, parent);
  }

  tenantByIssuer(issuerDn: string, parent?: Span): Answer<TenantRecord> {
    return this.#findTenant('subject-dn', issuerDn, undefined, parent);
  }

  /** Opens links for the tenant, so the registry must have named it before. `known` serves unless it has expired. */
  assertion(device: DeviceRef, renewal?: Renewal, parent?: Span, known?: Assertion): Answer<Assertion> {
    const { tenantId, deviceId, gatewayId } = device;
    const span = parent?.child('assert Device Registration', 'client', deviceAttributes(device));
    if (known !== undefined && known.expiresAt > monotonicNow()) return ending(span, known);
    const gateway = gatewayId === deviceId ? undefined : gatewayId;
    const answer = this.#assertions.get({
      tenantId,
      name: deviceId,
      parameters: gateway,
      renewal,
      changedSince: (mark) => this.changes.changedSince(mark, tenantId, deviceId, gateway),
      ask: () =>
        this.services.registration.ask({
          target: `registration/${tenantId}`,
          subject: 'assert',
          trace: span?.context,
          properties: { device_id: deviceId, gateway_id: gateway },
          parse: (json, expiresAt) => parseAssertion(json, expiresAt, deviceId),
          refusal: (status) => {
            if (status === 404) return failure('device-unknown', 'the device is unknown or disabled');
            if (status !== 403 || gateway === undefined) return undefined;
            return failure('gateway-not-authorized', 'the gateway is disabled or may not act for the device');
          },
        }),
    });
    return ending(span, answer);
  }

  /** Opens links for the tenant, so the registry must have named it before. */
  credentials(tenantId: string, query: CredentialsQuery, renewal?: Renewal, parent?: Span): Answer<Credentials> {
    const span = parent?.child('get Credentials', 'client', { tenant_id: tenantId, credentials_type: query.type });
    const askAlone = (): Promise<Credentials | Failure> =>
      this.services.credentials.ask({
        target: `credentials/${tenantId}`,
        subject: 'get',
        body: query,
        trace: span?.context,
        parse: (json, expiresAt) => parseCredentials(json, expiresAt, query),
        refusal: (status) => (status === 404 ? noCredentials(query) : undefined),
      });
    const answer = this.#credentials.get({
      tenantId,
      name: query['auth-id'],
      parameters: query,
      renewal,
      changedSince: (mark, { deviceId }) => this.changes.changedSince(mark, tenantId, deviceId),
      ask: () =>
        this.#logins.takes(query) ? this.#logins.ask(tenantId, query).then((found) => found ?? askAlone()) : askAlone(),
    });
    return ending(span, answer);
  }

  /** Frees the caches of a tenant that is no longer in use. */
  forget(tenantId: string): void {
    this.#knownTenants.delete(tenantId);
    this.#assertions.forget(tenantId);
    this.#credentials.forget(tenantId);
    this.crls.forget(tenantId);
  }

  #noteTenant({ tenant: { id: tenantId }, ruleFaults }: TenantRecord): void {
    const detail = ruleFaults.join('; ');
    const isNews = detail !== '' && detail !== this.#knownTenants.get(tenantId);
    if (isNews) this.#log.warn({ tenantId, detail }, 'topic rules skipped');
    this.#knownTenants.set(tenantId, detail);
  }

  #findTenant(
    by: 'tenant-id' | 'subject-dn',
    value: string,
    expectedId: string | undefined,
    parent: Span | undefined,
    renewal?: Renewal,
  ): Answer<TenantRecord> {
    const span = parent?.child(by === 'tenant-id' ? 'get Tenant by ID' : 'get Tenant by subject DN', 'client');
    const answer = this.#tenants.get({
      tenantId: '',
      name: value,
      parameters: [by, expectedId],
      renewal,
      changedSince: (mark, { tenant }) => this.changes.changedSince(mark, tenant.id),
      ask: () =>
        this.services.tenant.ask({
          target: 'tenant',
          subject: 'get',
          body: { [by]: value },
          trace: span?.context,
          parse: (json, expiresAt) => {
            if (expectedId !== undefined) expectText(json, 'tenant-id', expectedId);
            const record = parseTenant(json, expiresAt, this.#networkTypes);
            this.#noteTenant(record);
            this.crls.warnIfOutOfDate(record);
            return record;
          },
          refusal: (status) => {
            const shown = JSON.stringify(by === 'tenant-id' ? shownName(value) : value);
            return status === 404 ? failure('tenant-unknown', `no tenant has the ${by} ${shown}`) : undefined;
          },
        }),
    });
    return ending(span, answer);
  }
}
