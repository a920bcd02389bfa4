import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '../../support/until.ts';

const PATIENCE_MS = 120_000;

/** Each resolves when the registry has confirmed it. */
export const WAYS_TO_REVOKE = [
  ({ api }, { tenantId, id }) => api.insist('PUT', `devices/${tenantId}/${id}`, { enabled: false }),
  ({ api }, { tenantId, id }) => api.insist('PUT', `credentials/${tenantId}/${id}`, []),
  ({ api }, { tenantId, id }) => api.insist('DELETE', `devices/${tenantId}/${id}`, undefined, 404),
];

/** Revokes devices that keep publishing and logging in, and sees for how long they are still served. */
export class Revocations {
  totals = { confirmed: 0, nearOutage: 0, longestServedMs: 0 };
  #site;
  #ledger;
  #allowedMs;
  #outages = [];

  constructor(site, ledger, allowedMs) {
    this.#site = site;
    this.#ledger = ledger;
    this.#allowedMs = allowedMs;
  }

  /** From now on, an adapter may be unable to hear of changes. The function that it returns says when that ends. */
  outage() {
    const outage = { from: performance.now(), to: Number.POSITIVE_INFINITY };
    this.#outages.push(outage);
    return (to = performance.now()) => Object.assign(outage, { to });
  }

  /** Waits until the device is served, revokes it, and watches it for a while. Then it lets the device in again. */
  async revokeOnce(device, revoke, watchMs) {
    const since = performance.now();
    await until(() => device.servedAt > since, PATIENCE_MS);
    await revoke(this.#site, device);
    const confirmedAt = performance.now();
    const servedMs = () => Math.max(device.servedAt, device.admittedAt) - this.#startOfCount(confirmedAt);
    await sleep(watchMs);
    const isRefused = () => device.refusedAt > Math.max(confirmedAt, device.admittedAt);
    await until(() => isRefused() || servedMs() > this.#allowedMs, PATIENCE_MS);

    const ms = Math.round(servedMs());
    this.totals.confirmed++;
    if (this.#startOfCount(confirmedAt) > confirmedAt) this.totals.nearOutage++;
    this.totals.longestServedMs = Math.max(this.totals.longestServedMs, ms);
    if (ms > this.#allowedMs) this.#ledger.violated('a revoked device was served', `${device.name} after ${ms} ms`);
    await this.#site.api.admit(device);
  }

  /** The confirmation, or else the end of an outage that began before the time was up. */
  #startOfCount(confirmedAt) {
    return this.#outages.reduce(
      (start, { from, to }) => (from < start + this.#allowedMs ? Math.max(start, to) : start),
      confirmedAt,
    );
  }
}
