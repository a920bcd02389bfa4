import type { DeviceId } from '../../../../hono/model.ts';
import { type DeviceNews, MAX_REPORT_ITEMS } from '../../../../mailboxes/reports.ts';
import { monotonicNow } from '../../../../util/clock.ts';
import type { DevicePermission } from '../../permissions/device-permission.ts';
import type { Cause, Client } from '../../session/client.ts';
import { type PendingEntry, PendingNews } from './pending-news.ts';

/** Every connection is looked at once in so many steps, to keep "last seen" right to a minute. */
const STEPS_PER_ROUND = 20;
const STEP_MS = 2000;

export interface StatusSources {
  readonly sessions: ReadonlyMap<number, Client>;
  /** Those of all clients that act for the device. */
  permissionsFor(device: DeviceId): readonly DevicePermission[];
}

/**
 * Gathers what there is to tell the registry of a shard's devices. A device is connected while a client that has
 * logged in as it, or has sent a message for it, holds a permission for it.
 */
export class DeviceStatus {
  readonly #sources: StatusSources;
  #news = new PendingNews();
  #round: IteratorObject<Client> = [].values();
  #roundSize = 0;
  #stepsLeft = 0;
  #nextStepAt = 0;
  /** Turns a time on the monotonic clock into a date. */
  #wallOffset = Date.now() - monotonicNow();

  constructor(sources: StatusSources) {
    this.#sources = sources;
  }

  /** How many devices there is news of. */
  get backlog(): number {
    return this.#news.size;
  }

  /** For each message, so it only notes the time. */
  seen(permission: DevicePermission, now: number): void {
    permission.seenAt = now;
    if (permission.connectedAt !== 0) return;
    permission.connectedAt = now;
    this.#note(permission);
  }

  left(client: Client, cause: Cause, wasAdmitted: boolean): void {
    const { tenantId, deviceId, reason } = cause;
    const at = Date.now();
    // Only the registry names a device in a refusal, so an invented name takes no room.
    const refused = !wasAdmitted && tenantId && deviceId && this.#news.entryOf({ tenantId, deviceId }, false);
    if (refused) refused.refusal = { at, reason };
    for (const permission of permissionsOf(client)) {
      const entry = this.dropped(permission);
      const seenAt = permission.seenAt + this.#wallOffset;
      if (entry && seenAt >= (entry.disconnect?.seenAt ?? 0)) entry.disconnect = { at, reason, seenAt };
    }
  }

  /** The client no longer acts for the device. */
  dropped(permission: DevicePermission): PendingEntry | undefined {
    if (permission.connectedAt === 0) return undefined;
    const entry = this.#note(permission);
    permission.connectedAt = 0;
    return entry;
  }

  tick(now: number): void {
    // Only when the clock has been set, so that a connection's time stays the same in every report.
    if (Math.abs(Date.now() - now - this.#wallOffset) > 1000) this.#wallOffset = Date.now() - now;
    if (now < this.#nextStepAt) return;
    this.#nextStepAt = now + STEP_MS;
    if (this.#stepsLeft-- === 0) {
      const { sessions } = this.#sources;
      [this.#round, this.#roundSize, this.#stepsLeft] = [sessions.values(), sessions.size, STEPS_PER_ROUND - 1];
    }
    for (const client of this.#round.take(Math.ceil(this.#roundSize / STEPS_PER_ROUND))) {
      for (const permission of permissionsOf(client)) {
        if (permission.connectedAt !== 0 && permission.seenAt > permission.reportedAt) this.#note(permission);
      }
    }
  }

  /** For a registry that knows nothing of the connections that there are. */
  noteAll(): void {
    for (const client of this.#sources.sessions.values()) {
      for (const permission of permissionsOf(client)) if (permission.connectedAt !== 0) this.#note(permission, true);
    }
  }

  /** As much as one report may have. */
  take(): DeviceNews[] {
    return this.#news.take(MAX_REPORT_ITEMS).map(({ tenantId, deviceId, seenAt, disconnect, refusal, login }) => {
      let newest: DevicePermission | undefined;
      for (const permission of this.#sources.permissionsFor({ tenantId, deviceId })) {
        if (permission.connectedAt === 0) continue;
        permission.reportedAt = permission.seenAt;
        seenAt = Math.max(seenAt ?? 0, permission.seenAt + this.#wallOffset);
        if (permission.connectedAt > (newest?.connectedAt ?? 0)) newest = permission;
      }
      return {
        tenantId,
        deviceId,
        seenAt,
        disconnect,
        refusal,
        login,
        connection: newest && this.#connectionOf(newest),
      };
    });
  }

  /** For a report that was not stored. */
  putBack(devices: readonly DeviceNews[]): void {
    for (const news of devices) {
      const entry = this.#news.entryOf(news, true) as PendingEntry;
      entry.seenAt ??= news.seenAt;
      entry.disconnect ??= news.disconnect;
      entry.refusal ??= news.refusal;
      entry.login ??= news.login;
    }
  }

  discard(): void {
    if (this.backlog > 0) this.#news = new PendingNews();
  }

  #connectionOf({ connectedAt, client, gatewayId: via }: DevicePermission): DeviceNews['connection'] {
    const address = this.#sources.sessions.get(client.connection.id)?.transport.address;
    return { at: connectedAt + this.#wallOffset, address, via };
  }

  #note(permission: DevicePermission, isFree = permission.reportedAt !== 0): PendingEntry | undefined {
    const entry = this.#news.entryOf(permission, isFree);
    if (entry === undefined) return undefined;
    entry.seenAt = Math.max(entry.seenAt ?? 0, permission.seenAt + this.#wallOffset);
    const { own, credentials } = permission.client;
    const at = permission.connectedAt + this.#wallOffset;
    if (permission === own && credentials && at >= (entry.login?.at ?? 0)) {
      const { type, secret, anchor } = credentials.used;
      entry.login = { at, type, proof: anchor ?? secret ?? '' };
    }
    return entry;
  }
}

/** Any packet counts for the device that has logged in, and only its messages for another. */
function permissionsOf({ permissions, heardAt }: Client): DevicePermission[] {
  const { own } = permissions;
  if (own !== undefined) own.seenAt = Math.max(own.seenAt, heardAt);
  return own === undefined ? [...permissions.others()] : [own, ...permissions.others()];
}
