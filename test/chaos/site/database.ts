import { startPostgres, urlOf } from '../../interop/peers/postgres.ts';
import { startProxy } from '../../support/tcp-proxy.ts';
import { until } from '../../support/until.ts';

/** A primary and a standby, which each of two registries reaches through proxies of its own. */
export async function startDatabase(t, synchronous) {
  const database = { primary: await startPostgres() };
  t.teardown(database.primary.stop);

  async function addStandby(port) {
    database.standby = await database.primary.startStandby({ synchronous, port });
    t.teardown(database.standby.stop);
    await awaitStandby();
  }

  function awaitStandby() {
    const state = () => database.primary.sql("SELECT sync_state FROM pg_stat_replication WHERE state = 'streaming'");
    return until(async () => (await state()) === (synchronous ? 'sync' : 'async'), 120_000);
  }

  await addStandby();
  const paths = [];
  for (const registry of [0, 1]) {
    for (const { port } of [database.primary, database.standby]) {
      const proxy = await startProxy(port);
      t.teardown(proxy.stop);
      paths.push({ registry, port, proxy });
    }
  }
  const proxiesOf = (isChosen) => paths.filter(isChosen).map(({ proxy }) => proxy);

  return Object.assign(database, {
    urlFor: (at) => urlOf(proxiesOf(({ registry }) => registry === at)),
    /** Silences the chosen paths, each a `{registry, port}`, until the function that it returns is called. */
    stall(isChosen) {
      const resumes = proxiesOf(isChosen).map((proxy) => proxy.stall());
      return () => resumes.map((resume) => resume());
    },
    awaitStandby,
    /** After a promotion, a new standby takes the address of the dead primary. */
    async replacePrimary() {
      const { port } = database.primary;
      database.primary = database.standby;
      await addStandby(port);
    },
  });
}
