// What `consume` and `command` share: they act as an application on the AMQP network.
import { pino } from 'pino';
import { AmqpClient } from '../amqp/client.ts';
import { readPeers } from '../config/peers.ts';
import { PEER_PREFIXES } from '../config/schema.ts';
import { argumentEntries } from '../config/sources.ts';
import { UserError } from '../util/user-error.ts';
import type { Invocation } from './command.ts';
import { urlSettings } from './peer-urls.ts';

const SANDBOX_NETWORK = 'amqp://127.0.0.1:15672';

export const APPLICATION_FLAGS = {
  network: {
    value: '<url>',
    help: `As amqp[s]://[user:password@]host[:port]. Default: the sandbox's, ${SANDBOX_NETWORK}`,
  },
  tenant: { value: '<id>', help: 'Default: DEFAULT_TENANT' },
} as const;

/** Runs `use` on an open connection. --hono.messaging.* arguments add what a URL cannot say, such as a trust store. */
export async function asApplication(
  { flags, settings }: Invocation<typeof APPLICATION_FLAGS>,
  use: (client: AmqpClient, tenantId: string) => Promise<void>,
): Promise<void> {
  const fromUrl = urlSettings('network', flags.network ?? SANDBOX_NETWORK, [PEER_PREFIXES.messaging]);
  const entries = argumentEntries([...fromUrl, ...settings]);
  const { messaging } = readPeers(entries, true, console.error);
  const client = new AmqpClient(
    'network',
    { ...(messaging as NonNullable<typeof messaging>), containerName: 'mooring' },
    pino({ enabled: false }),
  );
  try {
    const refusal = await client.firstAttempt;
    if (refusal !== undefined)
      throw new UserError(`Cannot connect to ${client.status().address}: ${refusal}. Is --network right?`);
    await use(client, flags.tenant ?? 'DEFAULT_TENANT');
  } finally {
    await client.close();
  }
}
