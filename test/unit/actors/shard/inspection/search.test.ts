import test from 'ava';
import { ConnectionSearch } from '../../../../../src/actors/shard/inspection/search.ts';

for (const [title, clients, behindEach] of [
  ['many connections', 15_000, 0],
  ["one gateway's many devices", 1, 15_000],
]) {
  test.serial(`a search through ${title} gives way to other work`, async (t) => {
    // Looking at a device takes 10 µs on this clock.
    const [realNow, clock] = [performance.now, { now: 0, turnBeganAt: 0, longestTurn: 0, isRunning: true }];
    performance.now = () => clock.now;
    t.teardown(() => {
      performance.now = realNow;
      clock.isRunning = false;
    });
    const device = (deviceId) => {
      clock.now += 0.01;
      clock.longestTurn = Math.max(clock.longestTurn, clock.now - clock.turnBeganAt);
      return { tenantId: 'T', deviceId };
    };
    const others = () =>
      Array(behindEach)
        .keys()
        .map((at) => device(`valve-${at}`));
    const sessions = Array.from({ length: clients }, (_, id) => ({
      id,
      get isOpen() {
        return Boolean(device(''));
      },
      identity: { tenantId: 'T', deviceId: `pump-${id}` },
      transport: {},
      permissions: { otherDevices: behindEach, others },
    }));
    (function nextTurn() {
      clock.turnBeganAt = clock.now;
      if (clock.isRunning) setImmediate(nextTurn);
    })();

    const search = new ConnectionSearch(new Map(sessions.entries()), 'a');
    const found = await Promise.all([1, 2, 3].map(() => search.find({ search: '-14999', limit: 5 })));
    t.deepEqual(
      found.map(({ total }) => total),
      [1, 1, 1],
    );
    t.true(clock.longestTurn < 2, `${clock.longestTurn} ms`);
  });
}
