import { createHash } from 'node:crypto';
import { deviceIdOf } from './registry.ts';

const OTHER_SECRET = { 'hash-function': 'sha-256', 'pwd-hash': createHash('sha256').update('new').digest('base64') };
const PROBE_COMMANDS = 3;

/** Changes the replies of one API about one device, and leaves earlier such changes in force. */
function alterReplies(tenant, api, deviceId, change) {
  const earlier = tenant.alter;
  tenant.alter = (request, reply) =>
    request.api === api && deviceIdOf(request) === deviceId ? change(reply) : earlier(request, reply);
}

/** `revoke` edits the registry and announces that. */
const KINDS = {
  'delete-device': {
    revoke(notifier, tenant, { id }) {
      delete tenant.devices[id];
      notifier.deviceChanged(tenant.id, id, 'DELETE');
    },
  },
  'disable-device': {
    revoke(notifier, tenant, { id }) {
      alterReplies(tenant, 'registration', id, () => ({ status: 404 }));
      notifier.deviceChanged(tenant.id, id, 'UPDATE', false);
    },
  },
  'change-password': {
    revoke(notifier, tenant, { id }) {
      alterReplies(tenant, 'credentials', id, ({ body }) => ({
        status: 200,
        body: { ...body, secrets: [OTHER_SECRET] },
      }));
      notifier.credentialsChanged(tenant.id, id);
    },
  },
  'remove-gateway': {
    isGateway: true,
    revoke(notifier, tenant, { childId }) {
      tenant.devices[childId] = { via: [] };
      notifier.deviceChanged(tenant.id, childId, 'UPDATE');
    },
  },
  'disable-adapter': {
    wholeTenant: true,
    revoke(notifier, tenant) {
      tenant.record.adapters = [{ type: 'hono-mqtt', enabled: false }];
      notifier.tenantChanged(tenant.id, 'UPDATE');
    },
  },
};

/**
 * Adds the two devices that one revocation will hit; until then they are well-behaved. The `listener` is silent,
 * because a refused PUBLISH would close its connection before a command could get through.
 */
export function addTargets({ registry, fleet, tenant: wellBehaved }, name, random) {
  const { isGateway, wholeTenant } = KINDS[name];
  // A long-lived answer must be evicted, and an expired one must not be used for the grace.
  const maxAge = random.pick([1, 600]);
  const tenant = wholeTenant ? registry.addTenant('revoked', {}, { maxAge }) : wellBehaved;
  const prefix = `${name}${Object.keys(tenant.devices).length}`;
  const publisher = fleet.add(tenant, `${prefix}-publisher`, { pace: 'busy', isGateway });
  const listener = fleet.add(tenant, `${prefix}-listener`, { isGateway });
  for (const device of [publisher, listener]) {
    for (const id of [device.id, revokedIdOf(device)]) tenant.maxAges.set(id, maxAge);
  }
  return { tenant, publisher, listener };
}

const revokedIdOf = ({ id, childId }) => childId ?? id;

async function revokeAndProbe(scene, name) {
  const { targets, fleet, notifier, ledger } = scene;
  const [target] = targets.splice(
    targets.findIndex((one) => one.name === name),
    1,
  );
  const devices = [target.publisher, target.listener];
  for (const device of devices) {
    fleet.excuse(device);
    KINDS[name].revoke(notifier, target.tenant, device);
  }
  if (await target.sentinel.confirmArrival(KINDS[name].wholeTenant ? 'tenant' : 'device')) {
    for (const device of devices) ledger.revoked(device, revokedIdOf(device), name);
    await probe(scene, target);
  }
  for (const device of devices) fleet.remove(device);
}

/** Gives the adapter its chances to serve them. The ledger notices if it does. */
async function probe({ fleet, ledger, expect }, { publisher, listener }) {
  const commands = Array.from({ length: PROBE_COMMANDS }, () => fleet.sendCommand(listener, revokedIdOf(listener)));
  const { nextNumber } = publisher;
  let closes = 0;
  publisher.onClose = () => closes++;
  // A second close ends a whole new attempt to log in and publish.
  const hasTried = () => closes >= 2 || (publisher.idle && publisher.nextNumber >= nextNumber + 2);
  const areSettled = () => commands.every((number) => number === undefined || ledger.isSettled(number));
  await expect('a revoked device is neither served nor refused', () => hasTried() && areSettled(), publisher.name);
}

export const REVOCATIONS = Object.fromEntries(
  Object.keys(KINDS).map((name) => [name, (scene) => revokeAndProbe(scene, name)]),
);
