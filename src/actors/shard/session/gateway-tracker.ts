import { crc32 } from 'node:zlib';
import { deviceKey } from '../../../hono/identity.ts';
import type { LastGateway } from '../../../mailboxes/command.ts';
import { monotonicNow } from '../../../util/clock.ts';
import type { DevicePermission } from '../permissions/device-permission.ts';

// Another instance may have seen the device in between, so an unchanged gateway is reported again now and then.
const REPEAT_AMONG_GATEWAYS_S = 1;
const REPEAT_FOR_SOLE_GATEWAY_S = 30;
/** The first pair of cells counts the changes of all devices. While it stands still, no other need be read. */
const ALL_CHANGES = 1;

type Report = (lastGateway: LastGateway) => void;

/**
 * Reports a device's gateway without a report per message. In memory that all shards share, each hashed device has
 * its last gateway and a count of changes; a tracker reports again when that count has moved. A collision between
 * devices only costs extra reports.
 */
export class GatewayTracker {
  readonly #cells: Int32Array;
  readonly #report: Report;
  readonly lastGateway: LastGateway;
  readonly #cell: number;
  readonly #gatewayMark: number;
  #changesSeen = 0;
  #allChangesSeen = 0;
  #repeatAtSecond = 0;

  constructor(cells: Int32Array, report: Report, lastGateway: LastGateway) {
    this.#cells = cells;
    this.#report = report;
    this.lastGateway = lastGateway;
    this.#cell = (1 + (crc32(deviceKey(lastGateway)) % (cells.length / 2 - 1))) * 2;
    this.#gatewayMark = crc32(lastGateway.gatewayId) | 0;
  }

  seen(now: number): void {
    const cells = this.#cells;
    const gatewayAt = this.#cell;
    const changesAt = gatewayAt + 1;
    const allChanges = cells[ALL_CHANGES] as number;
    const isCurrent = allChanges === this.#allChangesSeen || cells[changesAt] === this.#changesSeen;
    this.#allChangesSeen = allChanges;
    if (isCurrent && now < this.#repeatAtSecond * 1000) return;
    if (Atomics.exchange(cells, gatewayAt, this.#gatewayMark) !== this.#gatewayMark) {
      Atomics.add(cells, changesAt, 1);
      Atomics.add(cells, ALL_CHANGES, 1);
    }
    this.#changesSeen = cells[changesAt] as number;
    const interval = this.lastGateway.gatewayCount > 1 ? REPEAT_AMONG_GATEWAYS_S : REPEAT_FOR_SOLE_GATEWAY_S;
    this.#repeatAtSecond = Math.ceil(now / 1000) + interval;
    this.#report(this.lastGateway);
  }
}

/** Gives each permission its tracker, which outlives routes: some of those last for one message. */
export class GatewayTrackers {
  readonly #cells: Int32Array;
  readonly #report: Report;
  readonly #trackers = new WeakMap<DevicePermission, GatewayTracker>();

  constructor(cells: Int32Array, report: Report) {
    this.#cells = cells;
    this.#report = report;
  }

  /** Undefined for a device that has no gateways. */
  of(permission: DevicePermission): GatewayTracker | undefined {
    const { tenantId, deviceId, gatewayId = deviceId } = permission;
    const gatewayCount = permission.value?.via.length ?? 0;
    if (gatewayCount === 0) return undefined;
    const known = this.#trackers.get(permission);
    if (known?.lastGateway.gatewayCount === gatewayCount) return known;
    const tracker = new GatewayTracker(this.#cells, this.#report, { tenantId, deviceId, gatewayId, gatewayCount });
    this.#trackers.set(permission, tracker);
    return tracker;
  }

  /** For a CONNECT or SUBSCRIBE, which often follows a stay at another instance: it is always reported. */
  arrived(permission: DevicePermission): void {
    this.#trackers.delete(permission);
    this.of(permission)?.seen(monotonicNow());
  }
}
