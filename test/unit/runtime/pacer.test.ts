// The pacer in a model of a shard. The clock moves only when the model waits or the pacer sleeps.
import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { Pacer } from '../../../src/runtime/pacer.ts';

const DELAY_MS = 4;
const START_MS = 10_000;
/** The pacer needs some of this to see how much input there is. */
const WARM_UP_MS = 500;
const MEASURED_MS = 1000;

function startShard(t, { delayMs = DELAY_MS, networkMs = 0.3, isAwaited = () => false } = {}) {
  const { wait } = Atomics;
  t.teardown(() => Object.assign(Atomics, { wait }) && delete performance.now);
  const shard = { now: START_MS, sleeps: [] };
  performance.now = () => shard.now;
  Atomics.wait = (_cell, _index, _value, ms) => {
    shard.sleeps.push(shard.now);
    shard.now += ms;
  };

  const [inputs, outcomes] = [new Set(), new Set()];
  const handleDue = (events) => {
    for (const event of events) if (event.at <= shard.now && events.delete(event)) event.handle();
  };
  const network = {
    get depth() {
      return outcomes.size;
    },
    takeOutcomes: () => handleDue(outcomes),
  };
  const pacer = new Pacer(delayMs, { isAwaited, flush() {}, network });
  const at = (time, handle) => inputs.add({ at: time, handle });

  /** A client, as a function that sends a message at some time. It arrives in so many `reads`. */
  function connect({ onPuback = () => {}, reads = 1 } = {}) {
    let heardAt = 0;
    return (sentAt) =>
      at(sentAt, () => {
        for (let read = 0; read < reads; read++) heardAt = pacer.heard(heardAt);
        const handle = () => {
          pacer.afterInput();
          onPuback(sentAt);
        };
        outcomes.add({ at: shard.now + networkMs, handle });
      });
  }

  /** Devices that are each heard once, evenly spread. */
  function addQuietDevices(perSecond, options, sentAt = shard.now) {
    connect(options)(sentAt);
    at(sentAt, () => addQuietDevices(perSecond, options, sentAt + 1000 / perSecond));
  }

  /** Resolves to the number of turns. `sleeps` then has those of this run. */
  async function run(ms) {
    const end = shard.now + ms;
    let turns = 0;
    for (shard.sleeps = []; shard.now < end; turns++) {
      shard.now = Math.max(shard.now, Math.min(...[...inputs, ...outcomes].map((event) => event.at)));
      handleDue(outcomes);
      handleDue(inputs);
      await nextTurn();
    }
    return turns;
  }
  return Object.assign(shard, { pacer, connect, addQuietDevices, run });
}

async function startQuietFleet(t, options, deviceOptions) {
  const shard = startShard(t, options);
  shard.addQuietDevices(1000, deviceOptions);
  await shard.run(WARM_UP_MS);
  return shard;
}

/** A gateway sends its next message only when it has a PUBACK, so every sleep slows it. */
async function messagesOfGateway(t, { inFlight, distanceMs, ...options }) {
  const shard = await startQuietFleet(t, options);
  let acknowledged = 0;
  const onPuback = () => {
    acknowledged++;
    send(shard.now + distanceMs);
  };
  const send = shard.connect({ onPuback });
  for (let message = 0; message < inFlight; message++) send(shard.now);
  await shard.run(MEASURED_MS);
  return acknowledged;
}

// Around 24 ms for a round trip, a client no longer counts as waiting.
for (const inFlight of [1, 20]) {
  for (const networkMs of [0.3, 3, 20]) {
    test.serial(
      `with ${inFlight} in flight and ${networkMs} ms to an outcome, a gateway keeps two thirds`,
      async (t) => {
        for (const distanceMs of [0.1, 2, 5, 10, 15, 18, 21, 24, 30, 100]) {
          const gateway = { inFlight, networkMs, distanceMs };
          const paced = await messagesOfGateway(t, gateway);
          const unpaced = await messagesOfGateway(t, { ...gateway, delayMs: 0 });
          t.true(paced >= (2 / 3) * unpaced, `${paced} against ${unpaced}, ${distanceMs} ms away`);
        }
      },
    );
  }
}

for (const reads of [1, 3]) {
  test.serial(`a quiet fleet takes one turn for each delay, at ${reads} reads a message`, async (t) => {
    const shard = await startQuietFleet(t, {}, { reads });
    t.is(await shard.run(MEASURED_MS), MEASURED_MS / DELAY_MS);
  });
}

test.serial('a PUBACK does not wait out the sleep in which its outcome comes', async (t) => {
  const waits = [];
  const shard = startShard(t, { delayMs: 20 });
  shard.addQuietDevices(1000, { onPuback: (sentAt) => waits.push(shard.now - sentAt) });
  await shard.run(WARM_UP_MS);
  t.true(Math.max(...waits) > 19);
  t.true(Math.max(...waits) < 22);
});

for (const [title, perSecond, options] of [
  ['a few devices', 300, {}],
  ['a delay of 0', 1000, { delayMs: 0 }],
  ['a lookup under way', 1000, { isAwaited: () => true }],
]) {
  test.serial(`with ${title}, nothing gathers`, async (t) => {
    const shard = startShard(t, options);
    shard.addQuietDevices(perSecond);
    await shard.run(MEASURED_MS);
    t.deepEqual(shard.sleeps, []);
  });
}

test.serial(
  'a reply is awaited for six delays, so a device that never gives one does not end the gathering',
  async (t) => {
    const shard = await startQuietFleet(t);
    const askedAt = shard.now;
    shard.pacer.expectReply();
    await shard.run(100);
    t.is(Math.round((shard.sleeps[0] - askedAt) / DELAY_MS), 6);
  },
);
