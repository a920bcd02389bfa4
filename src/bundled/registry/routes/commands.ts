// Commands that are stored until their devices have them.
import type { FastifyRequest } from 'fastify';
import { z } from 'zod';
import type { HttpApp } from '../../../util/http-server.ts';
import { commandMetrics } from '../commands/metrics.ts';
import { commandRequest } from '../commands/request.ts';
import { awaitCommand, cancelCommand, sendCommand, showCommand, showCommands } from '../commands/stored-commands.ts';
import type { CommandView } from '../commands/views.ts';
import { checkedId } from '../ids.ts';
import { RegistryError } from '../registry-error.ts';
import { pageQuery, wholeNumber } from '../search-query.ts';
import { isUnavailable } from '../store/database.ts';
import { COMMAND_STATES } from '../store/schema.ts';
import type { Store } from '../store/store.ts';
import { described, pageOf, tenantPath } from './schemas.ts';

/** Has room for the most devices and the largest payload, with every byte of that escaped. */
const MAX_BODY_BYTES = 10 * 1024 * 1024;

const state = z.enum(COMMAND_STATES);
const response = z.object({
  status: z.int(),
  'content-type': z.string().optional(),
  payload: z.string().optional(),
  'payload-base64': z.string().optional().describe('In the place of a payload that is not UTF-8'),
  'payload-omitted': z.literal(true).optional().describe('The answer would be too large: ask for this device alone'),
});
const command = z.object({
  id: z.string(),
  name: z.string(),
  'created-at': z.iso.datetime(),
  'expires-at': z.iso.datetime(),
  'one-way': z.boolean(),
  'at-most-once': z.boolean(),
  counts: z.partialRecord(state, z.int()),
  devices: z.array(
    z.object({
      'device-id': z.string(),
      state,
      attempts: z.int(),
      reason: z.string().optional(),
      response: response.optional(),
    }),
  ),
});

const commandPath = tenantPath.extend({ id: z.string().max(64) });
const device = z
  .string()
  .transform((id) => checkedId('device', id))
  .optional();
const wait = wholeNumber(60).default(0).describe('Seconds to wait until every device has reached its last state');
const headers = z.looseObject({ 'idempotency-key': z.string().min(1).max(255).optional() });
const config = { forTenants: true, mayWait: true };

export async function commandRoutes(app: HttpApp, { store }: { store: Store }): Promise<void> {
  const finished = ({ raw }: FastifyRequest, tenant: string, id: string, seconds: number): Promise<void> =>
    awaitCommand(store, tenant, id, seconds * 1000, () => raw.socket.destroyed);

  app.post(
    '/v1/commands/:tenant',
    {
      config,
      bodyLimit: MAX_BODY_BYTES,
      schema: {
        operationId: 'sendCommand',
        params: tenantPath,
        querystring: z.strictObject({ wait }),
        headers,
        body: commandRequest,
        response: { 202: described(command, 'It is stored', { location: 'Its path' }) },
      },
    },
    async (request, reply) => {
      const { tenant } = request.params;
      const id = await sendCommand(store, tenant, request.body, request.headers['idempotency-key']);
      await finished(request, tenant, id, request.query.wait);
      const view = await showCommand(store, tenant, id).catch((error): CommandView => {
        throw isUnavailable(error) ? new RegistryError(503, `The command is stored as ${id}. ${error.message}`) : error;
      });
      return reply
        .code(202)
        .header('location', `/v1/commands/${encodeURIComponent(tenant)}/${id}`)
        .send(view);
    },
  );
  app.get(
    '/v1/commands/:tenant/:id',
    {
      config,
      schema: {
        operationId: 'getCommand',
        params: commandPath,
        querystring: z.strictObject({ wait, device: device.describe('Lists only this device') }),
        response: { 200: described(command, 'The command') },
      },
    },
    async (request) => {
      const { tenant, id } = request.params;
      await finished(request, tenant, id, request.query.wait);
      return showCommand(store, tenant, id, request.query.device);
    },
  );
  app.delete(
    '/v1/commands/:tenant/:id',
    {
      config: { forTenants: true },
      schema: {
        operationId: 'cancelCommand',
        params: commandPath,
        response: { 200: described(command, 'The command, with nothing queued any more') },
      },
    },
    async ({ params: { tenant, id } }) => {
      await cancelCommand(store, tenant, id);
      return showCommand(store, tenant, id);
    },
  );
  app.get(
    '/v1/commands/:tenant',
    {
      config: { forTenants: true },
      schema: {
        operationId: 'listCommands',
        params: tenantPath,
        querystring: z.strictObject({ ...pageQuery.shape, device: device.describe("Only this device's commands") }),
        response: { 200: pageOf(command) },
      },
    },
    ({ params: { tenant }, query }) => showCommands(store, tenant, query.device, query),
  );
  app.get('/metrics', { schema: { hide: true } }, async (_, reply) =>
    reply.type('text/plain; version=0.0.4; charset=utf-8').send(await commandMetrics(store)),
  );
}

/** For a registry that would never deliver them. */
export async function noCommandRoutes(app: HttpApp): Promise<void> {
  app.all('/v1/commands/*', { schema: { hide: true } }, () => {
    throw new RegistryError(404, 'This registry has no commands: start it with --commands');
  });
}
