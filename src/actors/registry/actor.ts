import { setImmediate as nextTurn } from 'node:timers/promises';
import type { MessagePort } from 'node:worker_threads';
import { tenantIdleMs } from '../../config/settings.ts';
import { type Failure, failure, isFailure } from '../../hono/failure.ts';
import type { Assertion, DeviceRef, Tenant } from '../../hono/model.ts';
import { samplingPriority } from '../../hono/trace-context.ts';
import type { RegistryApi, RegistryListener, Renewal } from '../../mailboxes/registry.ts';
import { ROUTES_COMMANDS } from '../../mailboxes/router.ts';
import type { ActorStatus } from '../../observability/status.ts';
import { type Actor, type ActorContext, type ActorFactory, type ActorId, actorName } from '../../runtime/actor.ts';
import { BatchChannel } from '../../runtime/batch-channel.ts';
import type { Span, SpanHandle } from '../../tracing/span.ts';
import { andThen, type Eventually } from '../../util/eventually.ts';
import { Admissions } from './admissions.ts';
import { Authenticator } from './auth/authenticator.ts';
import { recheckCredentials } from './auth/used-credentials.ts';
import type { LimitEvents, Limits } from './limits/limits.ts';
import { LocalLimits } from './limits/local-limits.ts';
import { type LimitsListener, RemoteLimits, serveLimits } from './limits/remote-limits.ts';
import { RegistryLookups } from './lookups.ts';
import { parseNotifications } from './notification.ts';
import { NotificationFeeds } from './notification-feed.ts';
import { tenantOf } from './records.ts';
import { Reports } from './reports.ts';
import type { RegistryService } from './service.ts';
import { RegistrySiteGateway } from './site-gateway.ts';
import { WaitingLogins } from './waiting-logins.ts';

export const createRegistryActor: ActorFactory = (context) => new RegistryActor(context);

/** Serves the logins and lookups of some shards. The first one also keeps all tenants' usage. */
class RegistryActor implements Actor {
  readonly #context: ActorContext;
  readonly #lookups: RegistryLookups;
  readonly #services: readonly RegistryService[];
  readonly #authenticator: Authenticator;
  readonly #limits: Limits;
  readonly #admissions: Admissions;
  readonly #reports: Reports;
  readonly #site: RegistrySiteGateway;
  readonly #feeds: NotificationFeeds;
  readonly #callers = new Map<BatchChannel<RegistryListener>, ActorId>();
  readonly #otherRegistryActors = new Set<BatchChannel<LimitsListener>>();

  constructor(context: ActorContext) {
    const { id, settings, log } = context;
    const idleMs = tenantIdleMs(settings);
    const lookups = new RegistryLookups(settings, idleMs, log);
    const authenticator = new Authenticator(settings, lookups);
    const reports = new Reports(context, lookups.services.tenant.client);
    const limits =
      id.index === 0 ? new LocalLimits(context, idleMs, this.#events, reports) : new RemoteLimits(this.#events);
    this.#context = context;
    this.#lookups = lookups;
    this.#authenticator = authenticator;
    this.#limits = limits;
    this.#reports = reports;
    this.#site = new RegistrySiteGateway(reports);
    this.#admissions = new Admissions({ dialect: settings.dialect, lookups, authenticator, limits });
    this.#services = Object.values(lookups.services);
    this.#feeds = new NotificationFeeds(
      context,
      this.#services,
      (notifications) => this.#notify(notifications),
      (isCertain) => this.#changesMissed(isCertain),
    );
    if (id.index === 0) lookups.services.tenant.client.whenUp.add(() => this.#noteRouting());
    const reportReadiness = (): void => context.setReady(this.#services.every(({ client }) => client.up));
    for (const { client } of this.#services) {
      client.whenUp.add(reportReadiness);
      client.whenDown.add(reportReadiness);
    }
  }

  connect(peer: ActorId, _kind: unknown, port: MessagePort): void {
    if (peer.kind !== 'registry') this.#serve(peer, port);
    else if (this.#limits instanceof RemoteLimits) {
      this.#limits.connect(port);
      for (const listener of this.#listeners) listener.tell('countsLost');
    } else {
      const channel = serveLimits(this.#limits, port, () => this.#otherRegistryActors.delete(channel));
      this.#otherRegistryActors.add(channel);
    }
  }

  serveConsole(port: MessagePort): void {
    this.#site.open(port, this.#context.instanceId);
  }

  status(): ActorStatus {
    return {
      mailboxDepth: this.#lookups.depth + this.#authenticator.depth,
      peers: [...this.#services, ...this.#feeds.all].map(({ client }) => client.status()),
      links: [
        ...this.#services.flatMap(({ requester }) => requester.status()),
        ...this.#feeds.all.flatMap(({ receivers }) => receivers.map((receiver) => receiver.status())),
      ],
      tenants: this.#limits.usage(),
    };
  }

  async stop(): Promise<void> {
    for (const channel of [...this.#callers.keys(), ...this.#otherRegistryActors]) channel.close();
    await Promise.all([this.#limits.close(), this.#site.close()]);
    await Promise.all([this.#authenticator, this.#feeds, this.#reports, ...this.#services].map((part) => part.close()));
  }

  get #listeners(): BatchChannel<RegistryListener>[] {
    return [...this.#callers].flatMap(([channel, { kind }]) => (kind === 'kafka' ? [] : [channel]));
  }

  #serve(peer: ActorId, port: MessagePort): void {
    const channel = new BatchChannel<RegistryListener>(actorName(peer));
    const shard = this.#limits.addShard(async (connectionId, cause) => {
      // The connection may have been admitted in this very turn, and its shard must hear of that first.
      await nextTurn();
      await channel.call('dismiss', connectionId, cause);
    });
    const logins = new WaitingLogins();
    const api: RegistryApi = {
      admit: (request, handle) =>
        this.#traced(handle, (span) => logins.run(request, (login) => this.#admissions.admit(shard, login, span))),
      abandon: logins.abandon,
      release: shard.release,
      restore: shard.restore,
      tenant: (tenantId, renewal, handle) => this.#traced(handle, (span) => this.#tenant(tenantId, renewal, span)),
      assertion: (device, renewal, handle) => this.#traced(handle, (span) => this.#assertion(device, renewal, span)),
      credentials: (device, clientId, used, renewal, handle) =>
        this.#traced(handle, (span) => recheckCredentials(this.#lookups, device, clientId, used, renewal, span)),
      revoked: (tenantId, certificateIds) => this.#lookups.crls.revoked(tenantId, certificateIds),
      outage: () => {
        const away = this.#services.find(({ client }) => !client.up);
        return away && failure('registry-unavailable', away.client.unavailable().detail);
      },
      report: (report) => (this.#reports.areTaken === false ? undefined : this.#reports.send('devices', report)),
      notify: (notification) => this.#notify([notification]),
    };
    this.#callers.set(channel, peer);
    channel.open(port, api, () => {
      this.#callers.delete(channel);
      logins.abandonAll();
      shard.close();
    });
    if (peer.kind === 'command') channel.tell('routingChanged');
  }

  /** The answer is passed on untouched: a further step before it leaves could let a change overtake it. */
  #traced<Answer>(handle: SpanHandle | undefined, work: (span: Span | undefined) => Answer): Answer {
    const span = this.#context.tracer?.resume(handle);
    const answer = work(span);
    if (span !== undefined) void Promise.allSettled([answer]).then(() => span.end());
    return answer;
  }

  #tenant(tenantId: string, renewal?: Renewal, span?: Span): Eventually<Tenant | Failure> {
    const { changes } = this.#lookups;
    return andThen(this.#lookups.tenant(tenantId, renewal, span), (record) => {
      if (isFailure(record)) return record;
      span?.decide(samplingPriority(record.tenant));
      const { mark } = changes;
      return andThen(this.#limits.open(tenantId, record), (meter): Eventually<Tenant | Failure> => {
        if (isFailure(meter)) return meter;
        return changes.changedSince(mark, tenantId) ? this.#tenant(tenantId, renewal, span) : tenantOf(record, meter);
      });
    });
  }

  #assertion(device: DeviceRef, renewal?: Renewal, span?: Span): Eventually<Assertion | Failure> {
    if (renewal !== undefined) return this.#lookups.assertion(device, renewal, span);
    // An anonymous client can name any tenant, and an invented one must not get links.
    if (this.#lookups.knowsTenant(device.tenantId)) return this.#lookups.assertion(device, undefined, span);
    return andThen(this.#tenant(device.tenantId, undefined, span), (tenant) =>
      isFailure(tenant) ? tenant : this.#lookups.assertion(device, undefined, span),
    );
  }

  /** Resolves when the changes are in effect on this actor's shards. */
  async #notify(notifications: readonly string[]): Promise<void> {
    const { log } = this.#context;
    const changes = parseNotifications(notifications, () =>
      log.debug('ignored a registry notification of an unknown form'),
    );
    if (changes.length === 0) return;
    this.#lookups.changes.apply(changes);
    await Promise.all(this.#listeners.map((listener) => listener.call('changed', changes)));
  }

  #noteRouting(): void {
    const routes = this.#lookups.services.tenant.client.offers(ROUTES_COMMANDS);
    Atomics.store(this.#context.counters.registryRoutes, 0, Number(routes));
    for (const listener of this.#listeners) listener.tell('routingChanged');
  }

  #changesMissed(isCertain: boolean): void {
    if (isCertain) this.#context.log.info('the registry cannot name all of its changes: checking every client again');
    this.#lookups.changes.recordAll();
    for (const listener of this.#listeners) listener.tell('changesMissed', isCertain);
  }

  readonly #events: LimitEvents = {
    tenantIdle: (tenantId) => {
      if (this.#context.settings.mqtt.tenantIdleTimeoutMs === 0) return;
      this.#context.metrics.forgetTenant(tenantId);
      for (const listener of this.#listeners) listener.tell('tenantIdle', tenantId);
      for (const other of this.#otherRegistryActors) other.tell('tenantIdle', tenantId);
    },
    tenantClosed: (tenantId) => {
      this.#lookups.forget(tenantId);
      for (const other of this.#otherRegistryActors) other.tell('tenantClosed', tenantId);
    },
  };
}
