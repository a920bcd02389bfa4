import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '../support/until.ts';

/** Some faults end within the scene's send timeout, and some outlast it. */
const lasting = ({ timeouts }, random) => sleep((random.between(100, 1600) * timeouts.SEND_MESSAGE_TIMEOUT) / 1000);

function killing(...names) {
  return (scene, random) => {
    const name = random.pick(names);
    return until(() => scene.killActor(name));
  };
}

function withholding(begin) {
  return async (scene, random) => {
    const end = await begin(scene.network, random);
    await lasting(scene, random);
    await end();
  };
}

function atEveryProxy(action) {
  return ({ proxies }) => {
    const ends = proxies.map((proxy) => proxy[action]());
    return () => ends.map((end) => end());
  };
}

function freeze({ pid }) {
  process.kill(pid, 'SIGSTOP');
  return () => process.kill(pid, 'SIGCONT');
}

function killingNode(choose) {
  return async ({ network }, random) => {
    const node = await choose(network, random);
    await node.kill('SIGKILL');
    await network.replaced(node);
    await node.start();
    await network.inSync(node);
  };
}

// The faults are grouped by what they act on. Those of one group cannot run at the same time.
const ANYWHERE = {
  adapter: {
    'kill a shard': killing('shard-0', 'shard-1'),
    'kill the registry actor': killing('registry-0'),
    'kill the command actor': killing('command-0'),
    async 'kill the process'(scene) {
      await scene.adapter.stop('SIGKILL');
      await scene.startAdapter();
    },
  },
  broker: {
    async 'restart the broker'(scene, random) {
      await scene.network.stop();
      await lasting(scene, random);
      await scene.network.start();
    },
  },
  registry: {
    async 'restart the registry'(scene, random) {
      scene.registry.stop();
      // Devices that stay connected would not notice.
      for (const device of scene.devices.slice(0, 5)) device.leave();
      await lasting(scene, random);
      await scene.registry.start();
    },
  },
};

const AMQP = {
  adapter: { 'kill a downstream actor': killing('downstream-0', 'downstream-1') },
  connections: {
    'cut the AMQP connections': ({ network }) => atEveryProxy('cut')(network),
    'stall the AMQP connections': withholding(atEveryProxy('stall')),
    'half-open the AMQP connections': ({ network }) => atEveryProxy('halfOpen')(network),
  },
};

const SCRIPTED = {
  broker: {
    'withhold credit': withholding(({ broker }) => broker.withholdCredit()),
    'withhold outcomes, then accept': withholding(({ broker }) => broker.withholdOutcomes(true)),
    'withhold outcomes, then release': withholding(({ broker }) => broker.withholdOutcomes(false)),
  },
};

const BROKER = {
  broker: { 'freeze the active broker': withholding(async (network) => freeze(await network.active())) },
};

const RABBITMQ = {
  broker: {
    async 'restart the broker cleanly'({ network }) {
      await network.stop('SIGTERM');
      await network.start();
    },
    'raise a memory alarm': withholding((network) => network.raiseAlarm()),
  },
};

const ARTEMIS = {
  broker: {
    'kill the active broker': ({ network }) => network.failOver('SIGKILL'),
    async 'restart both brokers in turn'({ network }) {
      await network.failOver('SIGTERM');
      await network.failOver('SIGTERM');
    },
  },
};

const KAFKA = { adapter: { 'kill the Kafka actor': killing('kafka-0') } };

const CLUSTER = {
  broker: {
    'kill a leader': killingNode((network, random) => network.messageLeader(random)),
    "kill the command topic's leader": killingNode((network) => network.commandLeader()),
    'kill the controller': killingNode((network) => network.controller()),
    /** When it wakes, it believes that it still leads, and says so. */
    async 'freeze a leader'({ network }, random) {
      const node = await network.messageLeader(random);
      const wake = freeze(node);
      await network.replaced(node).finally(wake);
      await network.inSync(network.nodes.find((other) => other !== node));
    },
    async 'restart the nodes in turn'({ network }) {
      for (const node of network.nodes) {
        await node.kill('SIGTERM');
        await node.start();
        await network.inSync(node);
      }
    },
  },
};

const TABLES = {
  scripted: [ANYWHERE, AMQP, SCRIPTED],
  artemis: [ANYWHERE, AMQP, BROKER, ARTEMIS],
  rabbitmq: [ANYWHERE, AMQP, BROKER, RABBITMQ],
  kafka: [ANYWHERE, KAFKA],
  'kafka-cluster': [ANYWHERE, KAFKA, CLUSTER],
};

/** Over Kafka, the commands that these catch on their way get no answer at all. */
export const KILLS_KAFKA_READER = ['kill the process', 'kill the Kafka actor'];

/** By name, `{subject, run(scene, random)}`. `run` resolves when the fault is over, where the time for recovery starts. */
export function faultsOf(network) {
  const groups = TABLES[network].flatMap(Object.entries);
  return new Map(
    groups.flatMap(([subject, runs]) => Object.entries(runs).map(([name, run]) => [name, { subject, run }])),
  );
}

export function faultNames(network) {
  return [...faultsOf(network).keys()];
}

/** Every kind comes once before any comes again. */
export function planFaults(random, names, count) {
  const rounds = Array.from({ length: Math.ceil(count / names.length) }, () => random.shuffled(names));
  return rounds.flat().slice(0, count);
}

/** Lists of faults that come together. In every other round, up to `overlap` with different subjects share a step. */
export function planSteps(random, network, count, overlap) {
  const faults = faultsOf(network);
  const planned = planFaults(random, [...faults.keys()], count);
  const steps = [];
  for (let round = 0; planned.length > 0; round++) {
    const [first, size] = [steps.length, round % 2 === 1 ? overlap : 1];
    for (const name of planned.splice(0, faults.size)) {
      const differs = (other) => faults.get(other).subject !== faults.get(name).subject;
      const step = steps.slice(first).find((names) => names.length < size && names.every(differs));
      if (step) step.push(name);
      else steps.push([name]);
    }
  }
  return steps;
}
