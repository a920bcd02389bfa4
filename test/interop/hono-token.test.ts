import test from 'ava';
import { newcomer } from '../support/bundled-commands.ts';
import { connackOf } from '../support/logins.ts';
import { startHonoAdapter } from './peers/hono-adapter.ts';

const PEERS = ['messaging', 'command', 'tenant', 'registration', 'credentials', 'deviceConnection'];

test("Hono's adapter logs in to the bundled services with the operator's token as its password", async (t) => {
  const { run, serve } = newcomer(t);
  const { ports } = await serve('sandbox', [], { MOORING_TRUST_LOOPBACK: 'false' });
  const { stdout: token } = await run('token', 'show');
  const logins = PEERS.flatMap((peer) => [
    [`${peer}.username`, 'hono'],
    [`${peer}.password`, token],
  ]);
  const settings = Object.fromEntries(logins);
  const { port } = await startHonoAdapter(t, { networkPort: ports.amqp, registryPort: ports.registry, settings });
  t.is(await connackOf(t, port, 'DEFAULT_TENANT', 'sensor1', { password: 'hono-secret' }), 0);
});
