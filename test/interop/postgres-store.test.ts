// The store's own tests, and those of the registry around it, once more on PostgreSQL.
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import test from 'ava';
import { startPostgres } from './peers/postgres.ts';

const ROOT = join(import.meta.dirname, '../..');

test('the same tests pass on PostgreSQL', async (t) => {
  const server = await startPostgres();
  t.teardown(server.stop);
  const env = { ...process.env, MOORING_TEST_SUITE: '', MOORING_TEST_POSTGRES: server.url };
  const [error, output] = await new Promise((resolve) => {
    // One at a time: side by side they would open hundreds of connections.
    const args = [join(ROOT, 'node_modules/.bin/ava'), '--serial', 'test/unit/bundled/registry'];
    execFile(process.execPath, args, { cwd: ROOT, env }, (error, stdout, stderr) => resolve([error, stdout + stderr]));
  });
  t.is(error, null, output);
  t.log(/\d+ tests passed/.exec(output)[0]);
  t.true(Number(await server.sql("SELECT count(*) FROM pg_tables WHERE tablename = 'devices'")) > 100);
});
