import { setTimeout as sleep } from 'node:timers/promises';
import { seededRandom } from '../support/random.ts';
import { until } from '../support/until.ts';
import { startEarlyAcknowledger } from './early-acks.ts';
import { FAULTS } from './faults.ts';
import { startScene } from './scene.ts';

const TICK_MS = 20;
const MESSAGES_PER_TICK = 2;
const PATIENCE_MS = 60_000;

/** Runs the `faults`, one after another, and goes on until at least `messages` have been acknowledged. */
export async function runChaos(t, { seed, messages, faults, earlyAcks, onRecovery = () => {}, ...setup }) {
  const scene = await startScene(t, setup);
  const { network, devices, ledger } = scene;
  const adapterPort = () => scene.adapter.ports.mqtt;
  const detour = earlyAcks && (await startEarlyAcknowledger(t, adapterPort));

  // Two generators, so that the faults do not depend on how many commands there was time for.
  const [random, commandRandom] = [seededRandom(seed), seededRandom(~seed)];
  let sending = true;
  const traffic = setInterval(() => {
    for (const device of devices) device.tick(detour || adapterPort(), sending ? MESSAGES_PER_TICK : 0);
    if (sending) network.sendCommand?.(commandRandom.pick(devices));
  }, TICK_MS);
  function leave() {
    clearInterval(traffic);
    for (const device of devices) device.leave();
  }
  t.teardown(leave);

  const expect = (rule, condition) => until(condition, PATIENCE_MS).catch(() => ledger.violated(rule, 'timed out'));
  async function recovery(fault) {
    const since = performance.now();
    const served = () => devices.every(({ servedAt }) => servedAt > since) && network.isServed();
    return (await expect(`no recovery from: ${fault}`, served)) && performance.now() - since;
  }

  let healthy = await recovery('the start');
  for (const fault of faults) {
    if (!healthy) break;
    await sleep(random.between(50, 400));
    await FAULTS[fault](scene, random);
    healthy = await recovery(fault);
    if (healthy) onRecovery(fault, healthy);
  }
  while (healthy && ledger.totals.acknowledged < messages) healthy = await recovery('no fault');

  sending = false;
  await expect('work left over', () => devices.every(({ idle }) => idle) && ledger.commandsSettled);
  const everyCountIs = async (value) => (await network.counts(scene.adapter)).every((count) => count === value);
  await expect('gauges or subscriptions differ from the devices', () => everyCountIs(devices.length));
  leave();
  await expect('gauges or subscriptions do not return to zero', () => everyCountIs(0));
  await network.readBack?.();
  for (const line of scene.faultsInLogs()) ledger.violated('an internal error', JSON.stringify(line));
  const commands = ledger.close();
  return { ...ledger.totals, commands, violations: Object.fromEntries(ledger.violations) };
}
