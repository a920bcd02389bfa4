import { isDeepStrictEqual } from 'node:util';
import type { Failure } from '../../../hono/failure.ts';
import { type Assertion, type DeviceRef, PLAIN_REGISTRATION, type Registration } from '../../../hono/model.ts';
import type { Renewal } from '../../../mailboxes/registry.ts';
import type { Span } from '../../../tracing/span.ts';
import type { GatewayTracker } from '../session/gateway-tracker.ts';
import type { ClientPermissions } from './client-permissions.ts';
import type { Grace } from './grace.ts';
import { HeldAnswer, type Renewals } from './held-answer.ts';
import type { TenantAnswer } from './tenant-answer.ts';

/** One client's right to act for one device. It holds the assertion, and leads to the other answers behind that right. */
export class DevicePermission extends HeldAnswer<Assertion, Registration> implements DeviceRef {
  readonly client: ClientPermissions;
  readonly tenant: TenantAnswer;
  readonly deviceId: string;
  readonly gatewayId: string | undefined;
  isHeld = true;
  /** Set once a device that has gateways has been acted for. */
  gatewayTracker: GatewayTracker | undefined = undefined;
  /** Other clients' permissions for the same device. */
  previous: DevicePermission | undefined = undefined;
  next: DevicePermission | undefined = undefined;

  constructor(client: ClientPermissions, tenant: TenantAnswer, deviceId: string, gatewayId: string | undefined) {
    super();
    this.client = client;
    this.tenant = tenant;
    this.deviceId = deviceId;
    this.gatewayId = gatewayId;
  }

  get tenantId(): string {
    return this.tenant.id;
  }

  /** Changes whenever one of the answers behind the permission does. */
  get revision(): number {
    return this.version + this.tenant.version + (this.client.credentials?.version ?? 0);
  }

  /** Whether what was decided at `revision` holds without another look. This is all that most messages need. */
  isCurrent(revision: number, now: number): boolean {
    const { credentials } = this.client;
    const isFresh = now < this.checkAt && now < this.tenant.checkAt && (!credentials || now < credentials.checkAt);
    return isFresh && revision === this.revision;
  }

  protected get renewals(): Renewals {
    return this.tenant.deviceRenewals;
  }

  protected get grace(): Grace {
    return this.tenant.shard.grace;
  }

  protected ask(onResult: (result: Assertion | Failure) => void, renewal: Renewal | undefined, span?: Span): void {
    const { tenantId, deviceId, gatewayId } = this;
    const { registry, traces } = this.tenant.shard;
    const listener = traces?.lookup('registration', this.client.connection, this, onResult) ?? onResult;
    registry.ask(listener, 'assertion', { tenantId, deviceId, gatewayId }, renewal, span?.handle);
  }

  protected extract({ registration = PLAIN_REGISTRATION }: Assertion, previous?: Registration): Registration {
    return previous && (previous === registration || isDeepStrictEqual(previous, registration))
      ? previous
      : registration;
  }
}
