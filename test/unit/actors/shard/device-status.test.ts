import test from 'ava';
import { DeviceStatus } from '../../../../src/actors/shard/inspection/status/device-status.ts';
import { PendingNews } from '../../../../src/actors/shard/inspection/status/pending-news.ts';
import { monotonicNow } from '../../../../src/util/clock.ts';

/** A gateway with one device behind it, on a clock that the test moves. */
function setUp(t) {
  const { now: wallNow } = Date;
  const [start, wallStart] = [monotonicNow(), wallNow()];
  let now = start;
  Date.now = () => wallStart + now - start;
  t.teardown(() => (Date.now = wallNow));
  const client = { id: 1, heardAt: now, transport: { address: 'a' } };
  const held = ['gw', 'child'].map((deviceId) => {
    return { tenantId: 'T', deviceId, client: { connection: client }, connectedAt: 0, seenAt: 0, reportedAt: 0 };
  });
  client.permissions = { own: held[0], others: () => held.slice(1) };
  const permissionsFor = ({ deviceId }) => held.filter((one) => one.deviceId === deviceId);
  const status = new DeviceStatus({ sessions: new Map([[1, client]]), permissionsFor });
  for (const permission of held) status.seen(permission, now);
  status.take();
  /** Gives the second at which each device was last seen, for each report of it. */
  function run(seconds, eachSecond = () => {}) {
    const reports = [];
    for (let second = 0; second < seconds; second++) {
      now += 1000;
      eachSecond(now);
      status.tick(now);
      reports.push(...status.take().map(({ deviceId, seenAt }) => [deviceId, Math.round((seenAt - wallStart) / 1000)]));
    }
    return reports;
  }
  return { status, client, child: held[1], run };
}

test.serial('a silent device costs no report, and a ping is reported once, within a minute', (t) => {
  const { client, run } = setUp(t);
  t.deepEqual(run(300), []);
  t.deepEqual([...run(1, (now) => (client.heardAt = now)), ...run(50)], [['gw', 301]]);
  t.deepEqual(run(300), []);
});

test.serial('a stream of messages costs one report in 40 s', (t) => {
  const { status, child, run } = setUp(t);
  const seconds = run(130, (now) => status.seen(child, now)).map(([, second]) => second);
  t.deepEqual(seconds, [1, 41, 81, 121]);
});

test("one tenant's crowd delays no other's news, and takes only its share", (t) => {
  const news = new PendingNews(100);
  const add = (tenantId, number, isFree = false) => news.entryOf({ tenantId, deviceId: `d${number}` }, isFree);
  t.is(Array.from({ length: 200 }, (_, at) => add('crowd', at)).filter(Boolean).length, 50);
  t.truthy(add('crowd', 0));
  t.truthy(add('crowd', 999, true));
  add('other', 0);
  t.true(news.take(10).some(({ tenantId }) => tenantId === 'other'));
  t.is(news.take(500).length, 42);
  t.truthy(add('crowd', 1000));
});
