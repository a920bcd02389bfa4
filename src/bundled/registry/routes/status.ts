// Whether devices are connected, and what happened to them last.
import { z } from 'zod';
import type { HttpApp } from '../../../util/http-server.ts';
import { SECRET_AGES } from '../last-login.ts';
import { noSuchDevice, noSuchTenant } from '../registry-error.ts';
import { pageQuery, trueOrFalse, wholeNumber } from '../search-query.ts';
import type { Store } from '../store/store.ts';
import { described, devicePath, pageOf, tenantPath } from './schemas.ts';

const time = z.iso.datetime();
const incident = z.object({ at: time, reason: z.string() }).optional();
const status = z.object({
  'device-id': z.string(),
  connected: z.boolean(),
  instance: z.string().optional(),
  address: z.string().optional(),
  'connected-at': time.optional(),
  via: z.string().optional(),
  'last-seen': time.optional(),
  'last-login': z
    .object({
      at: time,
      type: z.string(),
      secret: z.enum(SECRET_AGES).optional(),
      'secret-id': z.string().optional(),
      'not-after': time.optional(),
      ca: z.string().optional(),
      'ca-id': z.string().optional(),
    })
    .optional(),
  'last-disconnect': incident,
  'last-refusal': incident,
});

// A misspelt filter must not pass for an answer about all devices.
const listQuery = z.strictObject({
  ...pageQuery.shape,
  'silent-for': wholeNumber(2 ** 32)
    .optional()
    .describe('Only devices that were not seen for so many seconds, or never'),
  connected: trueOrFalse.optional().describe('true or false'),
  secret: z
    .enum(SECRET_AGES)
    .optional()
    .describe('Only devices that last logged in with their newest secret, or with another'),
  ca: z.string().optional().describe('Only devices whose last certificate came from the CA with this subject or ca-id'),
});

export async function statusRoutes(app: HttpApp, { store }: { store: Store }): Promise<void> {
  app.get(
    '/v1/status/:tenant',
    {
      config: { forTenants: true },
      schema: {
        operationId: 'searchStatus',
        params: tenantPath,
        querystring: listQuery,
        response: { 200: pageOf(status) },
      },
    },
    ({ params: { tenant }, query: { 'silent-for': seconds, connected, secret, ca, pageSize, pageOffset: offset } }) =>
      store.read(async () => {
        if (!(await store.tenants.get(tenant))) throw noSuchTenant(tenant);
        const filter = {
          connected,
          secret,
          ca,
          silentSince: seconds === undefined ? undefined : Date.now() - seconds * 1000,
        };
        const total = await store.deviceStatus.count(tenant, filter);
        // Asking for no more than there are ends the search at the last match.
        const size = Math.max(0, Math.min(pageSize, total - offset));
        const ids = await store.deviceStatus.find(tenant, filter, { size, offset });
        return { total, result: await store.deviceStatus.of(tenant, ids) };
      }),
  );
  app.get(
    '/v1/status/:tenant/:device',
    {
      config: { forTenants: true },
      schema: { operationId: 'getStatus', params: devicePath, response: { 200: described(status, 'Its status') } },
    },
    ({ params: { tenant, device } }) =>
      store.read(async () => {
        if (!(await store.devices.get(tenant, device))) {
          throw noSuchDevice(tenant, device);
        }
        return (await store.deviceStatus.of(tenant, [device]))[0];
      }),
  );
}
