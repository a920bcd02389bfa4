import { probeProfile } from '../amqp/profile-probe.ts';
import type { Settings } from '../config/settings.ts';
import { patientClient } from './probes.ts';

/** The warning that the adapter would log at start-up if the Device Connection service suggests another profile. */
export async function profileWarning({ peers, commandRouting }: Settings): Promise<string | undefined> {
  const peer = peers.deviceConnection;
  if (peer === undefined || peers.command === undefined || commandRouting.scheme === 'command-router') return undefined;
  const client = patientClient('device connection', peer);
  const warning = (await client.firstAttempt) === undefined ? await probeProfile(client, commandRouting) : undefined;
  await client.close();
  return warning;
}
