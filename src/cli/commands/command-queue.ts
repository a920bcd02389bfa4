// `mooring command --queue`.
import { randomUUID } from 'node:crypto';
import type { z } from 'zod';
import { commandRequest } from '../../bundled/registry/commands/request.ts';
import { sendCommand } from '../../bundled/registry/commands/stored-commands.ts';
import { isUnavailable } from '../../bundled/registry/store/database.ts';
import { firstIssue } from '../../util/http-error.ts';
import { UserError } from '../../util/user-error.ts';
import { type Invocation, UsageError } from '../command.ts';
import { devicesNamed, readDeviceList } from './command-devices.ts';
import type { QUEUE_FLAGS } from './command-flags.ts';
import { followCommand, warnIfNobodyDelivers } from './command-results.ts';
import { type TENANT_FLAGS, tenantOf } from './device-flags.ts';
import { usingStore } from './registry-flags.ts';

const MAX_KEY_LENGTH = 255;

export async function queueCommand(
  { flags, print }: Invocation<typeof QUEUE_FLAGS & typeof TENANT_FLAGS>,
  operand: string,
  fields: Omit<z.input<typeof commandRequest>, 'devices'>,
  timeoutMs: number,
): Promise<void> {
  const key = flags['idempotency-key'] ?? randomUUID();
  if (key === '' || key.length > MAX_KEY_LENGTH) {
    throw new UsageError(`--idempotency-key needs 1 to ${MAX_KEY_LENGTH} characters`);
  }
  const list = flags.devices === undefined ? undefined : await readDeviceList(flags.devices, flags.tenant);
  const tenant = tenantOf({ ...flags, tenant: list?.tenant ?? flags.tenant });
  await usingStore(flags, async (store) => {
    const devices = list?.devices ?? (await devicesNamed(store, tenant, operand));
    const { data, error } = commandRequest.safeParse({ ...fields, devices, 'at-most-once': flags['at-most-once'] });
    if (error) throw new UsageError(firstIssue(error));
    const id = await sendCommand(store, tenant, data, key).catch((cause) => {
      if (!isUnavailable(cause)) throw cause;
      throw new UserError(`The command may not be stored (${cause.message}). Repeat it with --idempotency-key ${key}`);
    });
    if (flags['no-wait']) print(id, { id });
    // Now, so that whoever presses Ctrl-C knows that the command stays.
    else console.error(`Stored as ${id}`);
    await warnIfNobodyDelivers(store);
    if (!flags['no-wait']) await followCommand(store, { tenant, id }, timeoutMs, print);
  });
}
