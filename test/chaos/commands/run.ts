import { setTimeout as sleep } from 'node:timers/promises';
import { freePorts } from '../../interop/peers/broker-process.ts';
import { seededRandom } from '../../support/random.ts';
import { until } from '../../support/until.ts';
import { isInternalError } from '../scene.ts';
import { startDatabase } from '../site/database.ts';
import { FAULTS as SITE_FAULTS } from '../site/faults.ts';
import { startMachines, TOKEN } from '../site/machines.ts';
import { ManagementClient } from '../site/management-client.ts';
import { startApplications } from './applications.ts';
import { ACK_TIMEOUT_MS, RoamingDevice } from './device.ts';
import { CommandLedger } from './ledger.ts';

const PATIENCE_MS = 120_000;
const TICK_MS = 50;
const SENDERS_PER_SOURCE = 4;
const READERS = 4;
const NO_REVOCATIONS = { outage: () => () => {} };

export const FAULTS = Object.keys(SITE_FAULTS).filter((name) => !name.includes('HAProxy'));

const trigger = (table, event, change) => `
  CREATE FUNCTION spoil_${table}() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ${change}; RETURN NEW; END $$;
  CREATE TRIGGER spoil BEFORE ${event} ON ${table} FOR EACH ROW EXECUTE FUNCTION spoil_${table}()`;

/** Each breaks a promise from within the database, to show that its check can fail. */
export const SABOTAGES = {
  states: trigger('deliveries', 'UPDATE', "IF NEW.state = 'unconfirmed' THEN NEW.state = 'expired'; END IF"),
  repeats: trigger('commands', 'INSERT', 'NEW.max_attempts = 10'),
};

/**
 * Runs the faults that `steps` names, and then again from the first until `commands` are sent, counting each device.
 * The applications in `sources` offer `rate` of them a second in all.
 */
export async function runCommands(t, { seed, steps, commands, deviceCount, rate, sources, sabotages = [], onStep }) {
  const [ledger, random] = [new CommandLedger(), seededRandom(seed)];
  const ownRandom = () => seededRandom(random.below(2 ** 32));
  const [database, applications] = await Promise.all([startDatabase(t, true), startApplications(t, sources, ledger)]);
  const free = await freePorts(8);
  const ports = [free.splice(4), free].map(([mqtt, health, amqp, http]) => ({ mqtt, health, amqp, http }));
  const site = await startMachines(t, {
    database,
    ports,
    registry: { flags: ['--commands'], settings: applications.settings },
    adapter: { ...applications.settings, HONO_MQTT_COMMAND_ACK_TIMEOUT: ACK_TIMEOUT_MS, MOORING_SHARDS: 1 },
  });
  let requests = 0;
  const api = new ManagementClient(() => ports[requests++ % ports.length].http, TOKEN);
  for (const name of sabotages) await database.primary.sql(SABOTAGES[name]);

  // Tenants share device ids, so that a mix-up of tenants would show.
  const devices = Array.from({ length: deviceCount }, (_, at) => {
    const [tenantId, number] = [sources[at % sources.length], Math.floor(at / sources.length)];
    const kind = { childId: number % 5 === 0 ? `child${number}` : undefined, isSlow: number % 4 === 1 };
    const parts = { ledger, random: ownRandom(), ports: ports.map(({ mqtt }) => mqtt) };
    return new RoamingDevice({ tenantId, id: `d${number}`, ...kind }, parts);
  });
  await Promise.all(sources.map((source) => registerTenant(api, source, devices)));

  let [roams, isBusy] = [true, true];
  const ticks = setInterval(() => {
    for (const device of devices) device.tick(roams);
  }, TICK_MS);
  t.teardown(() => {
    isBusy = false;
    clearInterval(ticks);
    for (const device of devices) device.close();
  });
  const groups = sources.flatMap((source) => {
    const ids = devices.flatMap((device) => (device.tenantId === source ? device.ids : []));
    return [...Map.groupBy(ids, (_, at) => at % SENDERS_PER_SOURCE).values()].map((some) => [source, some]);
  });
  async function keepSending([source, ids]) {
    for (const own = ownRandom(); isBusy; ) {
      const startedAt = performance.now();
      const count = await applications.send(api, source, ids, own);
      await sleep(Math.max(0, startedAt + (1000 * count * groups.length) / rate - performance.now()));
    }
  }
  const senders = groups.map((group) =>
    keepSending(group).catch(({ message }) => ledger.violated('an application failed', message)),
  );

  /** Resolves to the time until every device has run another command, or to nothing. */
  async function recover(title) {
    const since = performance.now();
    const unserved = () =>
      devices.flatMap(({ tenantId, ids, servedAt }) =>
        ids.flatMap((id) => (servedAt.get(id) > since ? [] : `${id}@${tenantId}`)),
      );
    roams = false;
    await until(() => unserved().length === 0, PATIENCE_MS).catch(() => {});
    roams = true;
    if (unserved().length === 0) return performance.now() - since;
    return ledger.violated(`no recovery from: ${title}`, unserved().slice(0, 10).join());
  }

  let recoveryMs = await recover('the start');
  for (let at = 0; recoveryMs !== undefined && (at < steps.length || ledger.sent < commands); at++) {
    const name = steps[at % steps.length];
    await sleep(random.between(2000, 5000));
    await SITE_FAULTS[name]({ ...site, database }, ownRandom(), NO_REVOCATIONS);
    recoveryMs = await recover(name);
    onStep?.({ name, recoveryMs, sent: ledger.sent });
  }

  [roams, isBusy] = [false, false];
  await Promise.all(senders);
  const isAwaited = ({ tenantId, ids }) => tenantId !== 'http' && ids.some((id) => ledger.backlog(tenantId, id) > 0);
  await until(async () => {
    await sleep(250);
    const { queued, sent } = await countStates(api);
    return queued + sent === 0 && devices.every((device) => device.idle && !isAwaited(device));
  }, PATIENCE_MS).catch(() => ledger.violated('work left over', 'timed out'));
  await applications.readBack();
  for (const source of sources) await readResults(api, source, ledger);
  const totals = ledger.close();
  for (const [state, count] of Object.entries(await countStates(api))) {
    if (count !== (totals.states[state] ?? 0)) ledger.violated('the metrics differ', `${count} ${state}`);
  }
  for (const registry of site.registries) await registry.kill();
  const errors = [
    ...site.logs
      .flat()
      .filter(isInternalError)
      .map((line) => JSON.stringify(line)),
    ...site.registryOutputs.flatMap((output) => output.match(/^.*"level":"(error|fatal)".*$/gm) ?? []),
  ].filter((line) => !line.includes('The database is unavailable'));
  for (const error of errors) ledger.violated('an internal error', error);
  const sum = (field) => devices.reduce((total, device) => total + device.totals[field], 0);
  const violations = Object.fromEntries(ledger.violations);
  return { ...totals, moves: sum('moves'), silentSleeps: sum('silentSleeps'), violations };
}

async function registerTenant(api, tenantId, devices) {
  const ext = { 'messaging-type': tenantId === 'kafka' ? 'kafka' : 'amqp' };
  await api.insist('POST', `tenants/${tenantId}`, { ext }, 409);
  for (const device of devices.filter((one) => one.tenantId === tenantId)) {
    await api.admit(device);
    if (device.childId) await api.insist('POST', `devices/${tenantId}/${device.childId}`, { via: [device.id] }, 409);
  }
}

/** Of all tenants. */
async function countStates(api) {
  const counts = { queued: 0, sent: 0 };
  const { body } = await api.insist('GET', '../metrics');
  for (const [, state, count] of body.matchAll(/^mooring_stored_commands\{.*state="(\w+)".* (\d+)$/gm)) {
    counts[state] = (counts[state] ?? 0) + Number(count);
  }
  return counts;
}

/** For a network's command that was delivered, the list says all. */
async function readResults(api, tenantId, ledger) {
  const listed = (await api.list(`commands/${tenantId}`)).values();
  async function read() {
    for (const view of listed) {
      if (tenantId !== 'http' && view.counts.delivered) ledger.ended(view);
      else ledger.ended(JSON.parse((await api.insist('GET', `commands/${tenantId}/${view.id}`)).body));
    }
  }
  await Promise.all(Array.from({ length: READERS }, read));
}
