import test from 'ava';
import { loopbackTrust } from '../../../../src/bundled/sandbox/trust.ts';
import { collect } from '../../../../src/config/sources.ts';

const trusted = (env, access = {}) =>
  Object.entries(loopbackTrust(collect({ env }), env, { host: '127.0.0.1', ...access })).flatMap(([part, trusts]) =>
    trusts ? [part] : [],
  );

for (const name of [
  'HONO_MQTT_BIND_ADDRESS',
  'HONO_MQTT_INSECURE_PORT_BIND_ADDRESS',
  'HONO_HEALTHCHECK_INSECURE_PORT_BIND_ADDRESS',
  'QUARKUS_HTTP_HOST',
]) {
  test(`with ${name} beyond loopback, a sandbox trusts nobody unless it is told to`, (t) => {
    t.deepEqual(trusted({ [name]: '0.0.0.0' }), []);
    t.is(trusted({ [name]: '::1' }).length, 3);
    t.is(trusted({ [name]: '0.0.0.0', MOORING_TRUST_LOOPBACK: 'true' }).length, 3);
  });
}

test('credentials are always asked for, and --host opens the sandbox too', (t) => {
  const login = { username: 'a', password: 'b' };
  t.deepEqual(trusted({}, { login }), ['console']);
  t.deepEqual(trusted({}, { login, host: '0.0.0.0' }), []);
});
