import test from 'ava';
import { loadSettings } from '../../../src/config/load.ts';

const ROUTER = { HONO_COMMANDROUTER_HOST: '127.0.0.1' };
const SERVICE = { HONO_DEVICECONNECTION_HOST: '127.0.0.1' };
const HONO_1_2 = { MOORING_PROFILE: 'hono1.2' };
const load = (env) =>
  loadSettings({ argv: [], env: { HONO_MQTT_INSECURE_PORT: '1883', HONO_MESSAGING_HOST: '127.0.0.1', ...env } });

for (const [title, env, scheme, warning] of [
  ['hono1', SERVICE, 'control-links'],
  ['hono2 with both peers', { ...ROUTER, ...SERVICE }, 'command-router'],
  ['hono1.2', { ...HONO_1_2, ...SERVICE }, 'device-connection'],
  ['hono1.2 without a service', HONO_1_2, 'device-connection', /only adapter instance/],
  ['hono1.2 with both peers', { ...HONO_1_2, ...ROUTER, ...SERVICE }, 'device-connection', /Router is not used/],
  ['hono1.2 with a router', { ...HONO_1_2, ...ROUTER }, 'command-router', /needs MOORING_COMMAND_ROUTER_VERSION/],
  ['a version without a router', { MOORING_COMMAND_ROUTER_VERSION: '1.9' }, 'control-links', /no effect/],
]) {
  test(`${title} routes by ${scheme}`, (t) => {
    const { settings, warnings } = load(env);
    t.is(settings.commandRouting.scheme, scheme);
    t.regex(warnings.join(), warning ?? /^$/);
  });
}

for (const [version, remindsOfTenants, batchesLastGateways, routerSendsTtd] of [
  ['1.6', false, false, false],
  ['1.6.1', true, false, false],
  ['1.8.3', true, false, false],
  ['1.9', true, true, false],
  ['1.12', true, true, false],
  ['2.1.3', true, true, false],
  ['2.2', true, true, true],
  [undefined, true, true, true],
]) {
  test(`the rules for a Command Router of version ${version}`, (t) => {
    const { commandRouting } = load({ ...ROUTER, MOORING_COMMAND_ROUTER_VERSION: version }).settings;
    t.like(commandRouting, { remindsOfTenants, batchesLastGateways, routerSendsTtd });
  });
}

test('a version that has no Command Router, or is no version, is refused', (t) => {
  for (const version of ['1.4.9', '2', 'latest']) {
    t.throws(() => load({ ...ROUTER, MOORING_COMMAND_ROUTER_VERSION: version }), { message: /from 1\.5 on/ });
  }
});

test('the Command Router has longer to answer than the registry, unless its own setting says otherwise', (t) => {
  t.like(load(ROUTER).settings.peers, {
    commandRouter: { requestTimeoutMs: 10_000 },
    tenant: { requestTimeoutMs: 200 },
  });
  const { commandRouter } = load({ ...ROUTER, HONO_COMMANDROUTER_REQUEST_TIMEOUT: '200' }).settings.peers;
  t.is(commandRouter.requestTimeoutMs, 200);
});
