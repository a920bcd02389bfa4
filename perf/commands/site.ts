import { join } from 'node:path';
import { startNetwork } from '../../src/bundled/network/network.ts';
import { freePorts } from '../peers.ts';
import { getText, MOORING, startProgram } from '../program.ts';
import type { Registry } from '../servers/registry.ts';

/** With the bundled network, which takes its `ttd` events. Resolves to its MQTT port. */
export async function startAdapter({ amqp }: Registry, directory: string): Promise<number> {
  const network = await startNetwork({ host: '127.0.0.1', port: 0, dataDirectory: directory, print: 'off' });
  const [mqtt, health] = await freePorts(2);
  const peers = { MESSAGING: network.port, TENANT: amqp, REGISTRATION: amqp, CREDENTIALS: amqp };
  const env = {
    ...Object.fromEntries(
      Object.entries(peers).flatMap(([name, port]) => [
        [`HONO_${name}_HOST`, '127.0.0.1'],
        [`HONO_${name}_PORT`, port],
      ]),
    ),
    HONO_MQTT_INSECURE_PORT: mqtt,
    HONO_HEALTHCHECK_INSECUREPORT: health,
    MOORING_DATA_DIR: directory,
    MOORING_TRUST_LOOPBACK: 'true',
  };
  const ready = (): Promise<string> => getText(health, '/readiness');
  await startProgram([process.execPath, MOORING, 'serve'], { env, log: join(directory, 'adapter.log'), ready });
  return mqtt;
}

export async function post(
  { http }: Registry,
  tenant: string,
  devices: readonly string[],
  ttl = 3600,
): Promise<string> {
  const response = await fetch(`http://127.0.0.1:${http}/v1/commands/${tenant}`, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ devices, ttl, name: 'open', payload: '{"minutes": 5}', 'one-way': true }),
  });
  const body = await response.text();
  if (response.status !== 202) throw new Error(`The command got ${response.status}: ${body}`);
  return response.headers.get('location') as string;
}

/** Of all tenants. */
export async function countWaiting({ http }: Registry): Promise<number> {
  const samples = (await getText(http, '/metrics')).matchAll(/state="(?:queued|sent)"\} (\d+)/g);
  return samples.reduce((sum, [, count]) => sum + Number(count), 0);
}
