import { setTimeout as sleep } from 'node:timers/promises';

/** After so much silence, an adapter gives up its registry, and a registry its database. */
const SILENCE_MS = 3000;

/** By then, a registry without its database has sent its adapters on. */
const CUT_OFF_MS = 6000;

const aWhile = (random) => sleep(random.between(500, 3000));

async function restart(victim, random) {
  await victim.kill();
  await aWhile(random);
  await victim.start();
}

/** As when its machine is lost: no connection is closed, and none gets an answer. */
async function silence(victim, ms) {
  victim.freeze();
  await sleep(ms);
  await victim.kill();
  await victim.start();
}

/** Each takes the site, a generator and the `Revocations`, and resolves when the site is whole again. */
export const FAULTS = {
  'kill an adapter': ({ adapters }, random) => restart(random.pick(adapters), random),
  'kill HAProxy': ({ balancer }, random) => restart(balancer, random),
  'kill a registry'({ registries }, random, revocations) {
    // The other one is there at once.
    revocations.outage()();
    return restart(random.pick(registries), random);
  },
  'a registry falls silent'({ registries }, random, revocations) {
    revocations.outage()(performance.now() + SILENCE_MS);
    return silence(random.pick(registries), random.between(7000, 9000));
  },
  async 'a registry is cut off from the database'({ database }, random, revocations) {
    const at = random.below(2);
    revocations.outage()(performance.now() + CUT_OFF_MS);
    const resume = database.stall(({ registry }) => registry === at);
    await sleep(random.between(11_000, 13_000));
    resume();
  },
  async 'kill the standby'({ database }, random) {
    await restart(database.standby, random);
    await database.awaitStandby();
  },
  async 'kill the primary'({ database }, random, revocations) {
    const end = revocations.outage();
    await restart(database.primary, random);
    end();
    await database.awaitStandby();
  },
  /** The standby misses the primary's last moments, in which only an asynchronous one lets writes be confirmed. */
  async 'fail over'({ database }, random, revocations) {
    await database.standby.kill();
    await sleep(random.between(500, 1500));
    const end = revocations.outage();
    await database.primary.kill();
    await database.standby.start();
    await database.standby.promote();
    end();
    await database.replacePrimary();
  },
  async 'fail over from a silent primary'({ database }, random, revocations) {
    const [end, resume] = [revocations.outage(), database.stall(({ port }) => port === database.primary.port)];
    await sleep(SILENCE_MS + random.between(0, 2000));
    await database.primary.kill();
    await database.standby.promote();
    end();
    await sleep(5000);
    resume();
    await database.replacePrimary();
  },
};
