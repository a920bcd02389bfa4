import { pino } from 'pino';
import { AmqpClient } from '../amqp/client.ts';
import { probeProfile } from '../amqp/profile-probe.ts';
import type { Settings } from '../config/settings.ts';

const TIMEOUT_MS = 5000;

/** The warning that the adapter would log at start-up if the Device Connection service suggests another profile. */
export async function profileWarning({ peers, commandRouting }: Settings): Promise<string | undefined> {
  const peer = peers.deviceConnection;
  if (peer === undefined || peers.command === undefined || commandRouting.scheme === 'command-router') return undefined;
  const patient = { ...peer, requestTimeoutMs: TIMEOUT_MS, connectTimeoutMs: peer.connectTimeoutMs || TIMEOUT_MS };
  const client = new AmqpClient('device connection', patient, pino({ enabled: false }));
  const warning = (await client.firstAttempt) === undefined ? await probeProfile(client, commandRouting) : undefined;
  await client.close();
  return warning;
}
