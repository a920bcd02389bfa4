// What keeps a command from a network from being lost or stored twice.
import test from 'ava';
import { pino } from 'pino';
import { noOutlets } from '../../../../src/bundled/registry/commands/review.ts';
import { editCommands } from '../../../../src/bundled/registry/commands/tenant-commands.ts';
import { RegistryError } from '../../../../src/bundled/registry/registry-error.ts';
import { BrokerCopies } from '../../../../src/bundled/registry/router/broker-copies.ts';
import { Intake } from '../../../../src/bundled/registry/router/intake.ts';
import { Troubles } from '../../../../src/bundled/registry/router/troubles.ts';
import { monotonicNow } from '../../../../src/util/clock.ts';
import { scratchStore } from '../../../support/bundled-registry.ts';

const LOST = new RegistryError(503, 'The database was lost. The change may or may not be stored');
const COMMAND = { devices: ['d'], data: { name: 'set' }, payload: Buffer.of(1), expiresAt: Infinity, key: 'same' };

/** `next` has faults for the next turn. */
async function startIntake(t) {
  const { store } = await scratchStore(t);
  await store.tenants.put('T', {});
  const next = {};
  async function turn(tenant, work) {
    const { whenLocked, beforeCommit, afterCommit } = next;
    Object.assign(next, { whenLocked: undefined, beforeCommit: undefined, afterCommit: undefined });
    const result = await editCommands(store, tenant, async (commands) => {
      whenLocked?.();
      const answer = await work(commands, noOutlets(store));
      if (beforeCommit) throw beforeCommit;
      return answer;
    });
    if (afterCommit) throw afterCommit;
    return result;
  }
  const intake = new Intake({ turn }, new Troubles(pino({ enabled: false })));
  return {
    next,
    age: (ms) =>
      store.write(() =>
        store.db
          .updateTable('commands')
          .set({ made_at: Date.now() - ms })
          .execute(),
      ),
    add: (fields, isAbandoned = () => false) =>
      intake.store('T', { ...COMMAND, isFromBroker: true, ...fields }, isAbandoned),
    ids: async () => (await store.db.selectFrom('commands').select('id').orderBy('id').execute()).map(({ id }) => id),
  };
}

for (const fault of ['beforeCommit', 'afterCommit']) {
  test(`commands that look alike are each stored once if the database is lost ${fault}`, async (t) => {
    const { next, add, ids } = await startIntake(t);
    const first = await add();
    next[fault] = LOST;
    const answers = [first, ...(await Promise.all([add(), add()]))];
    t.deepEqual(await ids(), answers);
  });
}

test('a command that is abandoned during the wait for the lock is not stored', async (t) => {
  const { next, add, ids } = await startIntake(t);
  let isAbandoned = false;
  next.whenLocked = () => (isAbandoned = true);
  t.is(await add({}, () => isAbandoned), undefined);
  t.deepEqual(await ids(), []);
});

const MINUTE = 60_000;
for (const [isCopy, title, product, message, linkAge, storedAgo] of [
  [true, 'RabbitMQ has marked it', 'rabbitmq3', {}, 60 * MINUTE, 60 * MINUTE],
  [false, 'RabbitMQ has not marked it', 'rabbitmq4', { isFirstAcquirer: true }, 0, 0],
  [true, 'it has the same creation time', 'rabbitmq4', { isFirstAcquirer: true, creationTime: 1 }, 0, 60 * MINUTE],
  [true, 'it is among the first on its link', 'artemis', {}, 0, 60 * MINUTE],
  [true, 'another registry has just stored it', 'artemis', {}, 60 * MINUTE, MINUTE],
  [false, 'another registry stored it long ago', 'artemis', {}, 60 * MINUTE, 60 * MINUTE],
]) {
  test(`a command with a known id is ${isCopy ? 'a copy' : 'new'} if ${title}`, async (t) => {
    const { add, age } = await startIntake(t);
    const first = await add();
    await age(storedAgo);
    const judged = new BrokerCopies().judge(
      'same',
      { deliveryCount: 0, ...message },
      product,
      monotonicNow() - linkAge,
    );
    t.is((await add(judged)) === first, isCopy);
  });
}
