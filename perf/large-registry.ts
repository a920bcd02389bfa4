// One tenant with very many devices in the bundled registry: lookups, reports of status, and lists by status.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { AmqpClient } from '../src/amqp/client.ts';
import { type Request, Requester } from '../src/amqp/requester.ts';
import { urlSettings } from '../src/cli/peer-urls.ts';
import { readPeers } from '../src/config/peers.ts';
import type { PeerSettings } from '../src/config/settings.ts';
import { collect } from '../src/config/sources.ts';
import { isFailure } from '../src/hono/failure.ts';
import { DEFAULT_TENANT as tenantId } from '../src/hono/tenant-id.ts';
import { type DeviceNews, HEARTBEAT_MS, MAX_REPORT_ITEMS, REPORTS } from '../src/mailboxes/reports.ts';
import { createLogger } from '../src/observability/log.ts';
import { positive } from './options.ts';
import { getText, MOORING, run, runScript } from './program.ts';
import { startRegistry } from './servers/registry.ts';

const FLAGS = { devices: { type: 'string', default: '1000000' }, database: { type: 'string', default: '' } } as const;
const LOOKUP_MS = 10_000;
const LOOKUPS_IN_FLIGHT = 64;
const SHARDS = 4;
const DAY_MS = 86_400_000;
/** Every other device is connected. The rest left two days ago, but for ten that left ten days ago. */
const LISTS = ['silent-for=86400', 'silent-for=604800', 'connected=true', 'connected=false&silent-for=86400'];

type Ask = (target: string, request: Request) => Promise<void>;

await runScript(async () => {
  const { values } = parseArgs({ options: FLAGS });
  const devices = positive('devices', values.devices);
  const directory = mkdtempSync(join(tmpdir(), 'mooring-registry-'));
  process.on('exit', () => rmSync(directory, { recursive: true }));
  const env = { MOORING_DATA_DIR: directory, MOORING_DATABASE_URL: values.database, MOORING_TRUST_LOOPBACK: 'true' };
  const generate = [MOORING, 'device', 'generate', `${devices}`, '--start', '0', '--password', 'secret'];
  await timed('Generating the devices', () => run(process.execPath, generate, { env }));

  const { amqp, http } = await startRegistry(env, join(directory, 'log'), []);
  const [lookups, reports] = [await connect(amqp), await connect(amqp)];
  console.log(`Lookups a second: ${await lookupRate(lookups, devices)}`);

  const sequences = Array.from({ length: SHARDS }, () => 0);
  function report(reporter: number, news: DeviceNews[]): Promise<void> {
    const sequence = (sequences[reporter] as number) + 1;
    sequences[reporter] = sequence;
    return reports(REPORTS, { subject: 'devices', body: { reporter, instance: 'perf', sequence, devices: news } });
  }
  let next = 0;
  async function reportAll(_: number, reporter: number): Promise<void> {
    while (next < devices) {
      const length = Math.min(MAX_REPORT_ITEMS, devices - next);
      await report(
        reporter,
        Array.from({ length }, () => newsOf(next++, devices)),
      );
    }
  }
  const reporting = timed('Reporting every device', () => Promise.all(sequences.map(reportAll)));
  console.log(`The slowest lookup meanwhile: ${await slowestLookup(lookups, devices, () => next >= devices)} ms`);
  await reporting;
  setInterval(() => sequences.map((_, reporter) => report(reporter, [])), HEARTBEAT_MS);
  for (const query of LISTS) {
    await timed(
      `A page of ${query}`,
      async () => `${JSON.parse(await getText(http, `/v1/status/${tenantId}?${query}`)).total} in all`,
    );
  }
});

async function timed(title: string, work: () => Promise<unknown>): Promise<void> {
  const startedAt = performance.now();
  const result = await work();
  const note = typeof result === 'string' ? ` (${result})` : '';
  console.log(`${title}: ${((performance.now() - startedAt) / 1000).toFixed(2)} s${note}`);
}

async function connect(port: number): Promise<Ask> {
  const entries = collect({ argv: urlSettings('registry', `amqp://127.0.0.1:${port}`, ['HONO_MESSAGING']), env: {} });
  const settings = { ...(readPeers(entries, true, console.warn).messaging as PeerSettings), requestTimeoutMs: 10_000 };
  const client = new AmqpClient('registry', settings, createLogger('perf', { logLevel: 'warn', logFormat: 'json' }));
  await client.firstAttempt;
  const requester = new Requester(client, 0);
  return async (target, request) => {
    const reply = await requester.request(target, request);
    if (isFailure(reply) || reply.status !== 200) throw new Error(`${target}: ${JSON.stringify(reply)}`);
  };
}

/** The two lookups of a login. */
async function logIn(ask: Ask, devices: number): Promise<void> {
  const id = `load-${Math.floor(Math.random() * devices)}`;
  await ask(`credentials/${tenantId}`, { subject: 'get', body: { type: 'hashed-password', 'auth-id': id } });
  await ask(`registration/${tenantId}`, { subject: 'assert', properties: { device_id: id } });
}

async function lookupRate(ask: Ask, devices: number): Promise<number> {
  const endsAt = performance.now() + LOOKUP_MS;
  let lookups = 0;
  const keepAsking = async (): Promise<void> => {
    for (; performance.now() < endsAt; lookups += 2) await logIn(ask, devices);
  };
  await Promise.all(Array.from({ length: LOOKUPS_IN_FLIGHT }, keepAsking));
  return Math.round((lookups * 1000) / LOOKUP_MS);
}

async function slowestLookup(ask: Ask, devices: number, isDone: () => boolean): Promise<number> {
  let slowest = 0;
  const timedAsk: Ask = async (target, request) => {
    const startedAt = performance.now();
    await ask(target, request);
    slowest = Math.max(slowest, performance.now() - startedAt);
  };
  for (; !isDone(); await sleep(20)) await logIn(timedAsk, devices);
  return Math.round(slowest);
}

/** In a scattered order, as a fleet's devices come. */
function newsOf(turn: number, devices: number): DeviceNews {
  const number = (turn * 7_368_787) % devices;
  const device = { tenantId, deviceId: `load-${number}` };
  const days = number % Math.ceil(devices / 10) === 1 ? 10 : (number % 2) * 2;
  const seenAt = Date.now() - days * DAY_MS;
  if (number % 2 === 0) return { ...device, seenAt, connection: { at: seenAt, address: '192.0.2.1:50000' } };
  return { ...device, seenAt, disconnect: { at: seenAt, reason: 'keep-alive-timeout', seenAt } };
}
