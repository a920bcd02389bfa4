import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '../support/until.ts';

/** Some faults end within the adapter's timeouts of 1 s, and some outlast them. */
const lasting = (random) => sleep(random.between(100, 1600));

function killing(...names) {
  return (scene, random) => {
    const name = random.pick(names);
    return until(() => scene.killActor(name));
  };
}

function withholding(begin) {
  return async (scene, random) => {
    const end = begin(scene, random);
    await lasting(random);
    end();
  };
}

const ANYWHERE = {
  'kill a shard': killing('shard-0', 'shard-1'),
  'kill the registry actor': killing('registry-0'),
  async 'kill the process'(scene) {
    await scene.adapter.stop('SIGKILL');
    await scene.startAdapter();
  },
  async 'restart the broker'({ network }, random) {
    await network.stop();
    await lasting(random);
    await network.start();
  },
  async 'restart the registry'({ registry, devices }, random) {
    registry.stop();
    // Devices that stay connected would not notice.
    for (const device of devices.slice(0, 5)) device.leave();
    await lasting(random);
    await registry.start();
  },
};

const AMQP = {
  'kill a downstream actor': killing('downstream-0', 'downstream-1'),
  'kill the command actor': killing('command-0'),
  'cut the AMQP connections': ({ network }) => network.proxy.cut(),
  'stall the AMQP connections': withholding(({ network }) => network.proxy.stall()),
  'half-open the AMQP connections': ({ network }) => network.proxy.halfOpen(),
  'withhold credit': withholding(({ network }) => network.broker.withholdCredit()),
  'withhold outcomes, then accept': withholding(({ network }) => network.broker.withholdOutcomes(true)),
  'withhold outcomes, then release': withholding(({ network }) => network.broker.withholdOutcomes(false)),
};

const KAFKA = { 'kill the Kafka actor': killing('kafka-0') };

/** Each resolves when the fault is over, which is where the time for recovery starts. */
export const FAULTS = { ...ANYWHERE, ...AMQP, ...KAFKA };

export function faultNames(kafka) {
  return Object.keys({ ...ANYWHERE, ...(kafka ? KAFKA : AMQP) });
}

/** Every kind comes once before any comes again. */
export function planFaults(random, names, count) {
  const rounds = Array.from({ length: Math.ceil(count / names.length) }, () => random.shuffled(names));
  return rounds.flat().slice(0, count);
}
