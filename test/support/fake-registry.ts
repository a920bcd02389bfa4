import { createHash } from 'node:crypto';
import { PASSWORD } from './device.ts';
import { listenRhea, readRequest, sendReply } from './rhea-server.ts';

export function secretOf(password, fields) {
  return { 'hash-function': 'sha-256', 'pwd-hash': createHash('sha256').update(password).digest('base64'), ...fields };
}

const SECRET = secretOf(PASSWORD);

/**
 * A registry that a test scripts, sharing no code with the adapter. `requests` records `{api, tenantId, subject,
 * properties, body}`. `credit` is each request link's window. See `listenRhea` for the rest.
 */
export async function startFakeRegistry(t, { credit = 1000, options } = {}) {
  const server = await listenRhea(t, { credit_window: credit, ...options });
  const tenants = new Map();
  const requests = [];

  /**
   * `devices` has each device's assertion fields, such as `via` and `defaults`; each logs in with its id and `PASSWORD`.
   * The result can be changed at any time: `credentials` overrides fields by auth-id (null for none), and `cacheControl`
   * goes with every reply. It is also found by its `issuer`. Its `intercept(request, reply)` may return another `{status, body,
   * cacheControl}`, or a promise to hold the reply back.
   */
  function addTenant(devices, record = {}, id = `T${tenants.size + 1}`) {
    const tenant = { id, devices, record, credentials: {}, intercept: () => undefined };
    tenants.set(id, tenant);
    return tenant;
  }

  server.container.on('message', async (context) => {
    const request = readRequest(context);
    const { 'tenant-id': named, 'subject-dn': issuer } = request.body ?? {};
    request.tenantId ??= named ?? (issuer && [...tenants.values()].find((one) => one.issuer === issuer)?.id);
    requests.push(request);
    const tenant = tenants.get(request.tenantId);
    const reply = (tenant && answer(tenant, request)) || { status: 404 };
    sendReply(context, (await tenant?.intercept(request, reply)) ?? { ...reply, cacheControl: tenant?.cacheControl });
  });
  return Object.assign(server, { addTenant, requests });
}

function answer({ id, record, devices, credentials }, { api, properties, body }) {
  if (api === 'tenant') return { status: 200, body: { 'tenant-id': id, enabled: true, ...record } };
  const deviceId = properties.device_id ?? body['auth-id'];
  if (!Object.hasOwn(devices, deviceId)) return undefined;
  if (api === 'credentials') {
    const usual = { 'device-id': deviceId, type: body.type, 'auth-id': deviceId, secrets: [SECRET] };
    return credentials[deviceId] === null ? undefined : { status: 200, body: { ...usual, ...credentials[deviceId] } };
  }
  const device = devices[deviceId];
  if (properties.gateway_id && !device.via?.includes(properties.gateway_id)) return { status: 403 };
  return { status: 200, body: { 'device-id': deviceId, ...device } };
}
