import { setTimeout as sleep } from 'node:timers/promises';
import { seededRandom } from '../support/random.ts';
import { until } from '../support/until.ts';
import { replyAddressOf } from './amqp-messages.ts';
import { startEarlyAcknowledger } from './early-acks.ts';
import { faultsOf, KILLS_KAFKA_READER } from './faults.ts';
import { startScene } from './scene.ts';
import { takeCosts } from './step-costs.ts';

const MESSAGES_PER_TICK = 2;
const PATIENCE_MS = 120_000;
/** With default settings, messages wait 30 s for the network, of which the adapter needs some to connect and attach. */
const SHORT_OUTAGE_MS = 27_000;

/**
 * Runs the `steps` one after another, and goes on until at least `messages` have been acknowledged. A step is a list of
 * faults that overlap. Each device offers `rate` messages a second. `onStep` hears what each step cost the devices.
 */
export async function runChaos(t, { seed, messages, steps, rate = 100, earlyAcks, onStep = () => {}, ...setup }) {
  const scene = await startScene(t, setup);
  const { network, devices, ledger } = scene;
  const faults = faultsOf(setup.network);
  const adapterPort = () => scene.adapter.ports.mqtt;
  const detour = earlyAcks && (await startEarlyAcknowledger(t, adapterPort));

  // Two generators, so that the faults do not depend on how many commands there was time for.
  const [random, commandRandom] = [seededRandom(seed), seededRandom(~seed)];
  let sending = true;
  function tick() {
    for (const device of devices) device.tick(detour || adapterPort(), sending ? MESSAGES_PER_TICK : 0);
    if (sending) sendCommand(network, commandRandom.pick(devices), commandRandom);
  }
  const traffic = setInterval(tick, (1000 * MESSAGES_PER_TICK) / rate);
  function leave() {
    clearInterval(traffic);
    for (const device of devices) device.leave();
  }
  t.teardown(leave);

  const expect = (rule, condition) => until(condition, PATIENCE_MS).catch(() => ledger.violated(rule, 'timed out'));
  let commandsEnded = 0;
  /** Resolves to whether the devices are served again and the commands so far have ended. */
  async function runStep(names, title = names.join(' + ')) {
    const delays = names.map((_, at) => (at === 0 ? 0 : random.between(0, 1500)));
    const randoms = names.map(() => seededRandom(random.below(2 ** 32)));
    const startedAt = performance.now();
    await Promise.all(names.map((name, at) => sleep(delays[at]).then(() => faults.get(name).run(scene, randoms[at]))));
    const since = performance.now();
    const served = () => devices.every(({ servedAt }) => servedAt > since) && network.isServed();
    if (!(await expect(`no recovery from: ${title}`, served))) return false;
    const recoveryMs = performance.now() - since;
    const killsReader = setup.network.startsWith('kafka') && names.some((name) => KILLS_KAFKA_READER.includes(name));
    if (killsReader) ledger.commandReaderKilled(commandsEnded);
    const { commandCount } = ledger;
    if (!(await expect(`commands left open by: ${title}`, () => ledger.commandsEnded(commandCount)))) return false;
    commandsEnded = commandCount;
    const costs = takeCosts(devices);
    const isOutage = names.every((name) => faults.get(name).subject !== 'adapter');
    if (scene.hasDefaults && isOutage && since - startedAt < SHORT_OUTAGE_MS && costs.disconnected > 0) {
      ledger.violated('a short outage disconnected devices', `${costs.disconnected} by: ${title}`);
    }
    onStep({ names, faultMs: since - startedAt, recoveryMs, ...costs, acknowledged: ledger.totals.acknowledged });
    return true;
  }

  let healthy = await runStep([], 'the start');
  for (const names of steps) {
    await sleep(random.between(50, 400));
    healthy &&= await runStep(names);
    if (!healthy) break;
  }
  while (healthy && ledger.totals.acknowledged < messages) healthy = await runStep([], 'no fault');

  sending = false;
  await expect('work left over', () => devices.every(({ idle }) => idle) && ledger.commandsSettled);
  const gauges = () =>
    ['hono_connections_authenticated', 'mooring_command_subscriptions'].map((name) => scene.adapter.metric(name));
  const everyCountIs = async (value) =>
    [...(await Promise.all(gauges())), ...network.counts()].every((count) => count === value);
  await expect('gauges or subscriptions differ from the devices', () => everyCountIs(devices.length));
  leave();
  await expect('gauges or subscriptions do not return to zero', () => everyCountIs(0));
  await network.readBack?.();
  for (const line of scene.faultsInLogs()) ledger.violated('an internal error', JSON.stringify(line));
  const commands = ledger.close();
  return { ...ledger.totals, commands, responses: ledger.responses, violations: Object.fromEntries(ledger.violations) };
}

/** Half of a gateway's commands are for its child, and most commands want a response. */
function sendCommand(network, device, random) {
  const deviceId = device.childId && random.chance(0.5) ? device.childId : device.id;
  network.sendCommand(device, { deviceId, replyTo: random.chance(0.8) ? replyAddressOf(device.tenantId) : undefined });
}
