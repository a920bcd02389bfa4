import { setImmediate as nextTurn } from 'node:timers/promises';
import { type Failure, isOutage } from '../../../hono/failure.ts';
import type { Expiring } from '../../../hono/model.ts';
import type { Admission, Renewal, UsedCredentials } from '../../../mailboxes/registry.ts';
import type { Span } from '../../../tracing/span.ts';
import { monotonicNow } from '../../../util/clock.ts';
import type { DevicePermission } from './device-permission.ts';
import type { Grace } from './grace.ts';
import { HeldAnswer, type Renewals } from './held-answer.ts';

/** The registry's word that the credentials which one client logged in with are still valid. */
export class CredentialsAnswer extends HeldAnswer<Expiring, true> {
  readonly used: UsedCredentials;
  readonly #own: DevicePermission;
  /** Hono never lets a token's keys be cached. Asking for each message would overload it, so they last this long. */
  readonly #assertionLifeMs: number;

  constructor(own: DevicePermission, { credentials, credentialsExpireAt, assertion }: Admission) {
    super();
    const authId = credentials.authId === own.deviceId ? own.deviceId : credentials.authId;
    this.used = Object.assign(credentials, { authId });
    this.#own = own;
    this.#assertionLifeMs = Math.max(0, assertion.expiresAt - monotonicNow());
    this.accept({ expiresAt: credentialsExpireAt });
  }

  get isHeld(): boolean {
    return this.#own.isHeld;
  }

  override accept({ expiresAt }: Expiring): void {
    const lifeMs = this.#assertionLifeMs;
    super.accept({ expiresAt: expiresAt === 0 && lifeMs > 0 ? monotonicNow() + lifeMs : expiresAt });
  }

  protected get renewals(): Renewals {
    return this.#own.tenant.deviceRenewals;
  }

  protected get grace(): Grace {
    return this.#own.tenant.source.grace;
  }

  protected ask(onResult: (result: Expiring | Failure) => void, renewal: Renewal | undefined, span?: Span): void {
    const { tenant, deviceId, client } = this.#own;
    const { id: connectionId, clientId = '' } = client.connection;
    tenant.source.registry.ask(
      tenant.source.observer.lookingUp({ name: 'credentials', device: this.#own, connectionId }, onResult),
      'credentials',
      { tenantId: tenant.id, deviceId },
      clientId,
      this.used,
      renewal,
      span?.handle,
    );
  }

  protected extract(): true {
    return true;
  }

  protected override failed(cause: Failure): void {
    if (cause.reason === 'credentials-withdrawn') void this.#endConnection(cause);
    // A silent client must be closed too, if its credentials turn out to be gone.
    else if (isOutage(cause) && this.isHeld) this.grace.retryLater(this, monotonicNow());
  }

  async #endConnection(cause: Failure): Promise<void> {
    if (!this.isHeld) return;
    // A deleted device has lost its credentials too, but its deletion is the reason to give.
    const refusal = await this.#own.check(monotonicNow());
    // A packet that waits for these answers gets its error first.
    await nextTurn();
    this.#own.client.connection.finish(refusal?.reason === 'device-unknown' ? refusal : cause);
  }
}
