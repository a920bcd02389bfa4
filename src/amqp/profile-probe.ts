import { entriesRequest } from '../hono/device-connection.ts';
import { isFailure } from '../hono/failure.ts';
import { parseObject } from '../hono/json.ts';
import type { CommandRouting } from '../hono/profile.ts';
import type { AmqpClient } from './client.ts';
import { Requester } from './requester.ts';

const TOO_OLD =
  'The Device Connection service does not know the operations of Hono 1.2, so no device can subscribe to commands. ' +
  'With Hono 1.1 or older, set MOORING_PROFILE=hono1';
const PROBABLY_NEWER =
  'The Device Connection service answers as in Hono 1.2 to 1.12. If the other adapters are of those versions, ' +
  'set MOORING_PROFILE=hono1.2, or commands that pass between them and this adapter are lost';

/** Resolves to a warning if the Device Connection service suggests another profile. It only reads. */
export async function probeProfile(client: AmqpClient, { scheme }: CommandRouting): Promise<string | undefined> {
  const requester = new Requester(client, 0);
  const reply = await requester.request('device_con/DEFAULT_TENANT', entriesRequest('mooring-profile-probe', []));
  requester.close();
  if (scheme === 'device-connection') return reply.status === 400 ? TOO_OLD : undefined;
  if (isFailure(reply) || (reply.status !== 200 && reply.status !== 404)) return undefined;
  // The bundled registry serves both schemes, and says whether any adapter uses the newer one.
  return parseObject(String(reply.body))?.['has-entries'] === false ? undefined : PROBABLY_NEWER;
}
