import { isDeepStrictEqual } from 'node:util';
import type { Failure } from '../../../hono/failure.ts';
import {
  type Assertion,
  type DeviceRef,
  type Expiring,
  PLAIN_REGISTRATION,
  type Registration,
} from '../../../hono/model.ts';
import type { Renewal, UsedCredentials } from '../../../mailboxes/registry.ts';
import type { Span } from '../../../tracing/span.ts';
import type { Grace, Renewable } from './grace.ts';
import { HeldAnswer, type Renewals } from './held-answer.ts';
import type { TenantAnswer } from './tenant-answer.ts';

export interface ClientConnection {
  readonly id: number;
  readonly clientId: string | undefined;
  /** `silently`: the registry has dropped the client, so nothing is announced in its name. */
  close(cause: Failure, silently?: boolean): void;
  /** Takes no more input, and closes when every message so far has had its answer. */
  finish(cause: Failure): void;
}

/** A client, as its permissions and the registry's changes see it. */
export interface PermissionHolder extends Renewable {
  readonly connection: ClientConnection;
  /** Both are undefined for an anonymous client. */
  readonly own: DevicePermission | undefined;
  readonly credentials: (HeldAnswer<Expiring, true> & { readonly used: UsedCredentials }) | undefined;
  /** The client's own registration has changed, and with it perhaps its authority as a gateway. */
  forgetOthers(): void;
  /** Asks again for the other devices whose answers are forgotten, so that it keeps none that it may not act for. */
  recheckOthers(): Promise<void>;
}

/** One client's right to act for one device. It holds the assertion, and leads to the other answers behind that right. */
export class DevicePermission extends HeldAnswer<Assertion, Registration> implements DeviceRef {
  readonly client: PermissionHolder;
  readonly tenant: TenantAnswer;
  readonly deviceId: string;
  readonly gatewayId: string | undefined;
  isHeld = true;
  /** For the device's status, on the monotonic clock. `connectedAt` is 0 while the client has not acted for it. */
  connectedAt = 0;
  seenAt = 0;
  reportedAt = 0;
  /** Other clients' permissions for the same device. */
  previous: DevicePermission | undefined = undefined;
  next: DevicePermission | undefined = undefined;

  constructor(client: PermissionHolder, tenant: TenantAnswer, deviceId: string, gatewayId: string | undefined) {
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
    return this.tenant.source.grace;
  }

  protected ask(onResult: (result: Assertion | Failure) => void, renewal: Renewal | undefined, span?: Span): void {
    const { tenantId, deviceId, gatewayId } = this;
    const { registry, observer } = this.tenant.source;
    const listener = observer.lookingUp(
      { name: 'registration', device: this, connectionId: this.client.connection.id },
      onResult,
    );
    registry.ask(listener, 'assertion', { tenantId, deviceId, gatewayId }, renewal, span?.handle);
  }

  protected extract({ registration = PLAIN_REGISTRATION }: Assertion, previous?: Registration): Registration {
    return previous && (previous === registration || isDeepStrictEqual(previous, registration))
      ? previous
      : registration;
  }
}
