import { setTimeout as sleep } from 'node:timers/promises';

const SLOW_REPLY_MS = 2500;
const RECONNECT_MS = 150;
const BULK_EDITS = 5000;

/** Longer than the well-behaved tenant's answers live, and far shorter than the grace. */
const lasting = (random) => random.between(1200, 2500);

export const REGISTRY_FAULTS = {
  'slow-registry'({ registry }) {
    const slowness = registry.filterReplies(1200, (reply) => sleep(SLOW_REPLY_MS, reply));
    return registry.excuseLogins(slowness.then(() => sleep(SLOW_REPLY_MS)));
  },
  async 'registry-reconnects'({ registry }, random) {
    // Several times, because only a device whose answer expires meanwhile would notice.
    for (let count = 0; count < 3; count++) {
      await registry.goAway(RECONNECT_MS);
      await sleep(random.between(400, 700));
    }
  },
  'registry-away': ({ registry }, random) => registry.excuseLogins(registry.goAway(lasting(random))),
  'registry-errors'({ registry }, random) {
    const status = random.pick([500, 502, 503, 504]);
    return registry.excuseLogins(registry.filterReplies(lasting(random), () => ({ status })));
  },
  async 'bulk-edit'({ tenant, notifier, expect }, random) {
    for (let number = 0; number < BULK_EDITS; number++) {
      const id = `spare${number}`;
      const change = random.pick(['CREATE', 'UPDATE', 'DELETE', 'credentials']);
      if (change === 'DELETE') delete tenant.devices[id];
      else tenant.devices[id] = {};
      if (change === 'credentials') notifier.credentialsChanged(tenant.id, id);
      else notifier.deviceChanged(tenant.id, id, change);
    }
    await expect('notifications are not taken', () => notifier.isIdle);
  },
};
