import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import test from 'ava';
import { EventSpace } from '../../../../src/bundled/network/event-space.ts';
import { EventStore } from '../../../../src/bundled/network/event-store.ts';
import { scratchDirectory } from '../../../support/scratch-directory.ts';
import { until } from '../../../support/until.ts';

/** Each takes 1,100 bytes. */
const add = (store, address, expiresAt) =>
  new Promise((done) => store.add(address, Buffer.alloc(1000), expiresAt, done));

test("a tenant's full share refuses its new events, keeps the old, and frees what expires", async (t) => {
  const store = new EventStore(scratchDirectory(t), 4000);
  t.teardown(() => store.close());
  const [kept, expiring, refused] = await Promise.all([undefined, 1, undefined].map((at) => add(store, 'event/T', at)));
  t.deepEqual([kept.kind, expiring.kind], ['accepted', 'accepted']);
  t.is(refused.error.condition, 'amqp:resource-limit-exceeded');
  await until(async () => (await add(store, 'event/T')).kind === 'accepted');
  t.is(store.after('event/T', 0).id, 1);
});

test("one tenant's unread events leave room for the others, also after a restart", async (t) => {
  const directory = scratchDirectory(t);
  const first = new EventStore(directory, 22_000);
  const results = await Promise.all(Array.from({ length: 30 }, (_, at) => add(first, `event/hog/${at}`)));
  t.is(results.filter(({ kind }) => kind === 'accepted').length, 10);
  first.close();
  const second = new EventStore(directory, 22_000);
  t.teardown(() => second.close());
  t.is((await add(second, 'event/hog')).kind, 'rejected');
  t.is((await add(second, 'event/other')).kind, 'accepted');
});

test('a share is of the disk too, and a failed transaction takes none of it', (t) => {
  const space = new EventSpace(1000);
  space.change('event/T', 100);
  t.deepEqual([space.allows('event/T', 1, 100), space.allows('event/U', 1, 100)], [false, true]);
  space.undo();
  t.true(space.allows('event/T', 1000, 1000));
});

test('once the events that have filled a disk are consumed, it takes as many again', async (t) => {
  const program = join(import.meta.dirname, '../../../support/full-disk-events.ts');
  // To SQLite, a limit on the size of files is much like a full disk.
  const args = ['-c', 'ulimit -f 2048; exec "$@"', 'sh', process.execPath, program, scratchDirectory(t)];
  const { first, left, second } = JSON.parse((await promisify(execFile)('sh', args)).stdout);
  t.true(first > 100);
  t.deepEqual({ left, second }, { left: 0, second: first });
});
