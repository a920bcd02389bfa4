import { crc32 } from 'node:zlib';
import type { Assertion, DeviceRef } from '../../hono/model.ts';
import type { LastGateway } from '../../mailboxes/command.ts';
import { BoundedMap } from '../../util/bounded-map.ts';
import type { TurnBatch } from '../../util/turn-batch.ts';
import type { GatewayTracker, GatewayTrackerSource } from './session/ports.ts';

// Another instance may have seen the device in between, so an unchanged gateway is reported again now and then.
const REPEAT_AMONG_GATEWAYS_S = 1;
const REPEAT_FOR_SOLE_GATEWAY_S = 30;
/** The first pair of cells counts the changes of all devices. While it stands still, no other need be read. */
const ALL_CHANGES = 1;
const MAX_TRACKERS = 131_072;

/**
 * Reports a device's gateway without a report per message. In memory that all shards share, each hashed device has
 * its last gateway and a count of changes; a tracker reports again when that count has moved. A collision between
 * devices only costs extra reports.
 */
class SharedGatewayTracker implements GatewayTracker {
  readonly #cells: Int32Array;
  readonly #reports: TurnBatch<LastGateway>;
  readonly #lastGateway: LastGateway;
  readonly #cell: number;
  readonly #gatewayMark: number;
  #changesSeen = 0;
  #allChangesSeen = 0;
  #repeatAtSecond = 0;

  constructor(cells: Int32Array, reports: TurnBatch<LastGateway>, lastGateway: LastGateway) {
    this.#cells = cells;
    this.#reports = reports;
    this.#lastGateway = lastGateway;
    this.#cell =
      (1 + (crc32(JSON.stringify([lastGateway.tenantId, lastGateway.deviceId])) % (cells.length / 2 - 1))) * 2;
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
    const interval = this.#lastGateway.gatewayCount > 1 ? REPEAT_AMONG_GATEWAYS_S : REPEAT_FOR_SOLE_GATEWAY_S;
    this.#repeatAtSecond = Math.ceil(now / 1000) + interval;
    this.#reports.add(this.#lastGateway);
  }
}

/** A shard's gateway trackers. They outlive routes, some of which last for one message. */
export class GatewayTrackers implements GatewayTrackerSource {
  readonly #cells: Int32Array;
  readonly #reports: TurnBatch<LastGateway>;
  readonly #known = new BoundedMap<string, GatewayTracker>(MAX_TRACKERS);

  constructor(cells: Int32Array, reports: TurnBatch<LastGateway>) {
    this.#cells = cells;
    this.#reports = reports;
  }

  of(device: DeviceRef, assertion: Assertion): GatewayTracker | undefined {
    if (assertion.via.length === 0) return undefined;
    const key = JSON.stringify([device.tenantId, device.deviceId, device.gatewayId, assertion.via.length]);
    const gatewayTracker = this.#known.get(key) ?? this.#create(device, assertion);
    this.#known.set(key, gatewayTracker);
    return gatewayTracker;
  }

  arrived(device: DeviceRef, assertion: Assertion): void {
    if (assertion.via.length > 0) this.#create(device, assertion).seen(Date.now());
  }

  #create({ tenantId, deviceId, gatewayId = deviceId }: DeviceRef, { via }: Assertion): GatewayTracker {
    return new SharedGatewayTracker(this.#cells, this.#reports, {
      tenantId,
      deviceId,
      gatewayId,
      gatewayCount: via.length,
    });
  }
}
