import { readFileSync } from 'node:fs';
import test from 'ava';
import { peerSettings } from '../support/adapter.ts';
import { newContainerId, POD, running, startKubernetesApi } from '../support/kubernetes-api.ts';
import { startSite } from '../support/site.ts';

const site = await startSite();
const SMALL = { MOORING_SHARDS: 1, MOORING_SINGLE_THREAD: true };
// Nothing subscribes here, so any AMQP server will do in the router's place.
const withRouter = {
  ...SMALL,
  ...site.without('DEVICECONNECTION'),
  ...peerSettings('COMMANDROUTER', site.registryPort),
};
test.after.always(() => site.close());

const idOf = async (adapter) => (await adapter.logged({ msg: 'listening' })).instanceId;

test('each process of a container has a counter of its own, which a crash frees', async (t) => {
  // Where the tests themselves run in a pod, its cgroup comes first.
  const ownId = /kubepods.*([\da-f]{64})/.exec(readFileSync('/proc/self/cgroup', 'utf8'))?.[1];
  const id = ownId ?? newContainerId();
  const api = await startKubernetesApi(t, [running(id)]);
  const start = () => site.adapter({ ...withRouter, ...api.env, ...api.accountEnv }, t);
  const prefix = `${POD}_${id.slice(0, 12)}`;
  const first = await start();
  t.is(await idOf(first), `${prefix}_0`);
  t.is(await idOf(await start()), `${prefix}_1`);
  await first.stop('SIGKILL');
  t.is(await idOf(await start()), `${prefix}_0`);
});

test('an adapter that cannot name its container starts and warns', async (t) => {
  const api = await startKubernetesApi(t, 403);
  const adapter = await site.adapter({ ...withRouter, ...api.env, ...api.accountEnv, HOSTNAME: 'mooring-0' }, t);
  t.regex(await idOf(adapter), /^HonoMQTTAdapter-/);
  t.true(adapter.log.some(({ msg }) => msg.startsWith('the instance id does not name')));
});

test('without a Command Router, Kubernetes is not asked', async (t) => {
  const api = await startKubernetesApi(t, 403);
  const adapter = await site.adapter({ ...SMALL, ...api.env, ...api.accountEnv }, t);
  t.deepEqual(api.requests, []);
  t.false(adapter.log.some(({ msg }) => msg.includes('instance id')));
});
