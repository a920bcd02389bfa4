// The store's own tests, and those of the registry around it, once more on PostgreSQL.
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import test from 'ava';
import { startPostgres } from './peers/postgres.ts';

const ROOT = join(import.meta.dirname, '../..');

const server = await startPostgres();
test.after.always(server.stop);

async function passes(t, ...selection) {
  const env = { ...process.env, MOORING_TEST_SUITE: '', MOORING_TEST_POSTGRES: server.url };
  const [error, output] = await new Promise((resolve) => {
    // One at a time: side by side they would open hundreds of connections.
    const args = [join(ROOT, 'node_modules/.bin/ava'), '--serial', ...selection];
    execFile(process.execPath, args, { cwd: ROOT, env }, (error, stdout, stderr) => resolve([error, stdout + stderr]));
  });
  t.is(error, null, output);
  t.log(/\d+ tests passed/.exec(output)[0]);
}

test.serial('the same tests pass on PostgreSQL', async (t) => {
  await passes(t, 'test/unit/bundled/registry');
  t.true(Number(await server.sql("SELECT count(*) FROM pg_tables WHERE tablename = 'devices'")) > 100);
});

test.serial("adapters' reports and the site's console work on PostgreSQL", async (t) => {
  const titles = ['a device shows where*', 'a device that has moved*', '*instance "far"*', 'registered devices*'];
  const files = ['test/e2e/device-status.test.ts', 'test/e2e/console-site.test.ts'];
  await passes(t, ...files, ...titles.map((title) => `--match=${title}`));
});

test.serial('commands are routed and stored on PostgreSQL', (t) =>
  passes(t, 'test/e2e/stored-commands.test.ts', 'test/e2e/registry-router.test.ts'),
);
