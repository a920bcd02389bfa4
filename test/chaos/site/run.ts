import { setTimeout as sleep } from 'node:timers/promises';
import { seededRandom } from '../../support/random.ts';
import { until } from '../../support/until.ts';
import { Device } from '../device.ts';
import { startEarlyAcknowledger } from '../early-acks.ts';
import { MessageLedger } from '../message-ledger.ts';
import { isInternalError } from '../scene.ts';
import { takeCosts } from '../step-costs.ts';
import { FAULTS } from './faults.ts';
import { Revocations, WAYS_TO_REVOKE } from './revocations.ts';
import { startSite } from './scene.ts';
import { statusDifferences } from './status.ts';
import { Writer } from './writer.ts';

const TENANTS = ['north', 'south'];
const PATIENCE_MS = 120_000;
const WRITE_PAUSE_MS = 100;
/** What the manual promises: for how long a revoked device may be served, and a lost adapter's devices seem connected. */
const PROMISED = { revokedMs: 2000, statusMs: 30_000 };

/** Each breaks one promise from outside, to show that its check can fail. */
export const SABOTAGES = ['messages', 'writes', 'revocations', 'status'];

/** As a registry would that announces nothing. */
const revokeUnannounced = ({ database }, { tenantId, id }) =>
  database.primary.sql(`DELETE FROM credentials WHERE tenant = '${tenantId}' AND device = '${id}'`);

/**
 * Runs the faults that `steps` names, one after another. Meanwhile `deviceCount` devices offer `rate` messages a second
 * each, a writer for each tenant edits the registry, and `revokedCount` more devices are revoked again and again.
 */
export async function runSite(t, options) {
  const { seed, steps, deviceCount, revokedCount, rate, sabotage, program, limits = PROMISED, onStep } = options;
  const ledger = new MessageLedger({});
  const site = await startSite(t, { ledger, program, synchronous: sabotage !== 'writes' });
  const { api } = site;
  const everyDevice = Array.from(
    { length: deviceCount + revokedCount },
    (_, at) =>
      new Device({ tenantId: TENANTS[at % TENANTS.length], id: `d${Math.floor(at / TENANTS.length)}` }, ledger),
  );
  const [fleet, revoked] = [everyDevice.slice(0, deviceCount), everyDevice.slice(deviceCount)];
  for (const tenantId of TENANTS) await api.insist('POST', `tenants/${tenantId}`, {}, 409);
  for (const device of everyDevice) await api.admit(device);

  const port = sabotage === 'messages' ? await startEarlyAcknowledger(t, () => site.mqttPort) : site.mqttPort;
  const present = new Set(everyDevice);
  let isBusy = true;
  let messagesPerTick = 1;
  const traffic = setInterval(() => {
    for (const device of present) device.tick(port, messagesPerTick);
  }, 1000 / rate);
  function leave(devices) {
    for (const device of devices) if (present.delete(device)) device.leave();
  }
  t.teardown(() => {
    isBusy = false;
    clearInterval(traffic);
    leave(everyDevice);
  });

  const random = seededRandom(seed);
  /** With a generator of its own, so that the faults do not depend on how often it runs. */
  async function repeat(work) {
    const own = seededRandom(random.below(2 ** 32));
    while (isBusy) await work(own).catch(({ message }) => ledger.violated('an application failed', message));
  }
  const writers = TENANTS.map((tenantId) => new Writer(api, ledger, tenantId));
  const revocations = new Revocations(site, ledger, limits.revokedMs);
  const ways = sabotage === 'revocations' ? [revokeUnannounced] : WAYS_TO_REVOKE;
  const applications = [
    ...writers.map((writer) => repeat((own) => writer.writeNext(own).then(() => sleep(WRITE_PAUSE_MS)))),
    ...revoked.map((device) =>
      repeat((own) => revocations.revokeOnce(device, own.pick(ways), own.between(2500, 6000))),
    ),
  ];

  const expect = (rule, condition) => until(condition, PATIENCE_MS).catch(() => ledger.violated(rule, 'timed out'));
  async function expectStatus(devices) {
    for (const deadline = performance.now() + limits.statusMs; ; await sleep(250)) {
      const isLastTry = performance.now() > deadline;
      const differences = await statusDifferences(api, devices);
      if (isLastTry) for (const difference of differences) ledger.violated('status differs', difference);
      if (isLastTry || differences.length === 0) return;
    }
  }
  /** Resolves to the time that it took, or to nothing. */
  async function recover(title) {
    const since = performance.now();
    const isServed = () => [...fleet, ...writers].every(({ servedAt }) => servedAt > since);
    if (!(await expect(`no recovery from: ${title}`, isServed))) return undefined;
    const recoveryMs = performance.now() - since;
    await expectStatus(fleet);
    return { recoveryMs, ...takeCosts(fleet) };
  }

  let costs = await recover('the start');
  for (const name of steps) {
    if (costs === undefined) break;
    await sleep(random.between(500, 2000));
    await FAULTS[name](site, seededRandom(random.below(2 ** 32)), revocations);
    costs = await recover(name);
    if (costs) onStep?.({ names: [name], ...costs, violated: [...ledger.violations.keys()] });
  }

  if (sabotage === 'status')
    await site.database.primary.sql('CREATE RULE kept AS ON DELETE TO connections DO INSTEAD NOTHING');
  leave(fleet.filter((_, at) => at % 3 === 0));
  isBusy = false;
  await Promise.all(applications);
  messagesPerTick = 0;
  await expect('work left over', () => [...present].every(({ idle }) => idle));
  await expectStatus(everyDevice);
  for (const writer of writers) await writer.check();
  for (const { name, refusedAt } of fleet) if (refusedAt > 0) ledger.violated('an allowed device was refused', name);
  for (const line of site.logs.flat().filter(isInternalError))
    ledger.violated('an internal error', JSON.stringify(line));
  ledger.close();
  const sum = (field) => writers.reduce((total, { totals }) => total + totals[field], 0);
  return {
    messages: ledger.totals,
    writes: { acknowledged: sum('acknowledged'), inDoubt: sum('inDoubt') },
    revocations: revocations.totals,
    violations: Object.fromEntries(ledger.violations),
  };
}
