import { z } from 'zod';
import { commandNameFault } from '../../../amqp/command-message.ts';
import { isSymbol } from '../../../hono/messages.ts';
import { checkedId } from '../ids.ts';
import { RegistryError } from '../registry-error.ts';
import { DEFAULT_TTL_SECONDS, MAX_TTL_SECONDS, type NewCommand } from './submit.ts';

export const MAX_DEVICES = 10_000;
const MAX_PAYLOAD_BYTES = 1024 * 1024;

const text = z
  .string()
  .refine((given) => given.isWellFormed(), { error: 'expected text without half a surrogate pair' });

/** A command as a user gives it. A misspelt `at-most-once` must not pass unnoticed. */
export const commandRequest = z.strictObject({
  devices: z.array(text).min(1).max(MAX_DEVICES),
  name: text.min(1),
  payload: text.optional(),
  'payload-base64': z.base64().optional(),
  'content-type': z.string().max(1024).refine(isSymbol, { error: 'expected printable ASCII' }).optional(),
  ttl: z.int().min(0).max(MAX_TTL_SECONDS).default(DEFAULT_TTL_SECONDS).describe('In seconds. 0 means now or never'),
  'one-way': z.boolean().default(false),
  'at-most-once': z.boolean().default(false),
});

export type CommandRequest = z.output<typeof commandRequest>;

/** Throws what the schema cannot say. */
export function commandOf(request: CommandRequest, idempotencyKey: string | undefined): NewCommand {
  const { name, payload: plain, 'payload-base64': encoded, ttl } = request;
  if (plain !== undefined && encoded !== undefined)
    throw new RegistryError(400, 'Give payload or payload-base64, not both');
  const payload = encoded === undefined ? Buffer.from(plain ?? '') : Buffer.from(encoded, 'base64');
  if (payload.length > MAX_PAYLOAD_BYTES)
    throw new RegistryError(413, `A payload may have at most ${MAX_PAYLOAD_BYTES} bytes`);
  const fault = commandNameFault(name);
  if (fault !== undefined) throw new RegistryError(400, `name: ${fault.detail}`);
  return {
    devices: request.devices.map((id) => checkedId('device', id)),
    data: { name, contentType: request['content-type'], response: request['one-way'] ? undefined : 'registry' },
    payload,
    expiresAt: ttl === 0 ? 'now-or-never' : Date.now() + ttl * 1000,
    atMostOnce: request['at-most-once'],
    key: idempotencyKey && `http/${idempotencyKey}`,
    mayBeCopy: true,
  };
}
