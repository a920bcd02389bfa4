// Stored commands: how soon they reach connected devices, and what it costs to have very many waiting.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { countWaiting, post, startAdapter } from './commands/site.ts';
import { MqttClient, PACKET, pubackFor } from './load/mqtt-client.ts';
import { positive } from './options.ts';
import { getText, MOORING, run, runScript, type Variables } from './program.ts';
import { type Registry, startRegistry } from './servers/registry.ts';
import { residentKilobytes } from './usage.ts';

const FLAGS = {
  database: { type: 'string', default: '' },
  'data-dir': { type: 'string' },
  devices: { type: 'string', default: '10000' },
  /** Only stores commands for sleeping devices until this many wait, for a later run on the same data. */
  fill: { type: 'string' },
} as const;
const [TENANT, OTHER_TENANT] = ['big', 'small'];
const [MAX_DEVICES, MAX_QUEUED] = [10_000, 50];
const SLEEPERS = 20_000;
const [WARM_UP, SAMPLES, ROUNDS] = [50, 200, 3];
const CONNECTING = 100;
const PATIENCE_MS = 120_000;

interface Fleet {
  readonly tenant: string;
  readonly ids: string[];
  onCommand(): void;
}

await runScript(async () => {
  const { values } = parseArgs({ options: FLAGS });
  const directory = mkdtempSync(join(tmpdir(), 'mooring-commands-'));
  process.on('exit', () => rmSync(directory, { recursive: true }));
  const env = {
    MOORING_DATA_DIR: values['data-dir'] ?? directory,
    MOORING_DATABASE_URL: values.database,
    MOORING_TRUST_LOOPBACK: 'true',
  };
  const near = await startRegistry(env, join(directory, 'near.log'));
  await register(near, env);
  if (values.fill !== undefined) return fill(near, positive('fill', values.fill));

  console.log(`Commands waiting: ${await countWaiting(near)}`);
  const port = await startAdapter(near, directory);
  const sleepers = idsOf(MAX_DEVICES, WARM_UP + SAMPLES).values();
  await sample('A join, from the TCP connection to the SUBACK', async () => {
    const startedAt = performance.now();
    // It acknowledges nothing, so that its commands go on waiting.
    const client = await subscribe(port, TENANT, sleepers.next().value as string);
    const ms = performance.now() - startedAt;
    client.close();
    return ms;
  });
  console.log(`The registry's memory: ${Math.round(residentKilobytes(near.pid) / 1024)} MiB`);

  const [one, other] = [await connect(port, TENANT, 1), await connect(port, OTHER_TENANT, 1)];
  await sample('From the POST to the device', () => timeCommand(near, one));
  const far = await startRegistry(env, join(directory, 'far.log'));
  await sample('The same through a second registry', () => timeCommand(far, one));

  const all = await connect(port, TENANT, positive('devices', values.devices));
  const [alone, contested, others]: [number[], number[], number[]] = [[], [], []];
  for (let round = 0; round < ROUNDS; round++) alone.push(await timeCommand(near, all));
  console.log(`One command for ${all.ids.length} devices, until the last has it: ${summaryOf(alone)}`);
  for (let round = 0; round < ROUNDS; round++) {
    const underWay = timeCommand(near, all).then((ms) => contested.push(ms));
    for (; contested.length === round; await pause()) others.push(await timeCommand(near, other, false));
    await underWay;
  }
  console.log(`The same beside another tenant's commands: ${summaryOf(contested)}`);
  console.log(`Those commands: ${summaryOf(others)}`);
});

function idsOf(first: number, length: number): string[] {
  return Array.from({ length }, (_, at) => `load-${first + at}`);
}

/** Unless an earlier run has. */
async function register({ http }: Registry, env: Variables): Promise<void> {
  for (const [tenant, count] of Object.entries({ [TENANT]: MAX_DEVICES + SLEEPERS, [OTHER_TENANT]: 1 })) {
    if (!(await fetch(`http://127.0.0.1:${http}/v1/tenants/${tenant}`, { method: 'POST' })).ok) continue;
    const generate = ['device', 'generate', `${count}`, '--tenant', tenant, '--start', '0', '--password', 'secret'];
    await run(process.execPath, [MOORING, ...generate], { env: env as NodeJS.ProcessEnv });
  }
}

async function fill(registry: Registry, count: number): Promise<void> {
  if (count > SLEEPERS * MAX_QUEUED) throw new Error(`--fill takes at most ${SLEEPERS * MAX_QUEUED}`);
  for (let stored = await countWaiting(registry); stored < count; stored += MAX_DEVICES) {
    const devices = idsOf(MAX_DEVICES + (stored % SLEEPERS), Math.min(MAX_DEVICES, count - stored));
    await post(registry, TENANT, devices, 30 * 86_400);
  }
  console.log(`Commands waiting: ${await countWaiting(registry)}`);
  console.log(`The registry's memory: ${Math.round(residentKilobytes(registry.pid) / 1024)} MiB`);
}

async function subscribe(port: number, tenant: string, id: string): Promise<MqttClient> {
  const username = `${id}@${tenant}`;
  const client = await MqttClient.connect({ port }, username, { username, password: 'secret' });
  await client.subscribe('command///req/#', 1);
  return client;
}

async function connect(port: number, tenant: string, count: number): Promise<Fleet> {
  const fleet = { tenant, ids: idsOf(0, count), onCommand() {} };
  const unconnected = fleet.ids.values();
  async function keepConnecting(): Promise<void> {
    for (const id of unconnected) {
      const client = await subscribe(port, tenant, id);
      client.handler = {
        packet(firstByte, bytes, start) {
          if (firstByte >> 4 !== PACKET.publish) return;
          fleet.onCommand();
          client.write(Buffer.from(pubackFor(bytes, start)));
        },
      };
    }
  }
  await Promise.all(Array.from({ length: CONNECTING }, keepConnecting));
  return fleet;
}

/** From the start of the POST until every device has the command. Then it waits until that is stored. */
async function timeCommand(registry: Registry, fleet: Fleet, awaitsResult = true): Promise<number> {
  const { promise, resolve, reject } = Promise.withResolvers<number>();
  let missing = fleet.ids.length;
  const timer = setTimeout(() => reject(new Error(`${missing} devices did not get their command`)), PATIENCE_MS);
  const startedAt = performance.now();
  fleet.onCommand = () => --missing === 0 && resolve(performance.now() - startedAt);
  const [ms, path] = await Promise.all([promise, post(registry, fleet.tenant, fleet.ids)]);
  clearTimeout(timer);
  if (!awaitsResult) return ms;
  const { counts } = JSON.parse(await getText(registry.http, `${path}?wait=60&device=${fleet.ids[0]}`));
  if (counts.delivered !== fleet.ids.length) throw new Error(`The command ended as ${JSON.stringify(counts)}`);
  return ms;
}

async function sample(title: string, measure: () => Promise<number>): Promise<void> {
  const times: number[] = [];
  for (; times.length < WARM_UP + SAMPLES; await pause()) times.push(await measure());
  console.log(`${title}: ${summaryOf(times.slice(WARM_UP))}`);
}

/** Of a random length, so that samples do not fall in step with a registry's polls. */
function pause(): Promise<void> {
  return sleep(Math.random() * 25);
}

function summaryOf(times: readonly number[]): string {
  const sorted = times.toSorted((a, b) => a - b);
  const at = (fraction: number): string => `${sorted[Math.ceil(fraction * sorted.length) - 1]?.toFixed(1)} ms`;
  return `median ${at(0.5)}, 95% within ${at(0.95)}, worst ${at(1)}, of ${times.length}`;
}
