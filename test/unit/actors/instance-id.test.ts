import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { claimInstance } from '../../../src/actors/main/instance-id.ts';
import { readPod } from '../../../src/config/pod.ts';
import { newContainerId, POD, running, startKubernetesApi } from '../../support/kubernetes-api.ts';
import { issue } from '../../support/pki.ts';

async function claim(t, answers, { env, files, timeoutMs = 30_000 } = {}) {
  const api = await startKubernetesApi(t, ...answers);
  for (const [name, text] of Object.entries({ cgroup: '0::/\n', ...files }))
    writeFileSync(join(api.account, name), text);
  const pod = {
    ...readPod({ ...api.env, ...api.accountEnv, ...env }),
    cgroupFile: join(api.account, 'cgroup'),
    namespaceFile: join(api.account, 'namespace'),
  };
  const causes = [];
  const { id, release } = await claimInstance(pod, timeoutMs, { warn: ({ cause }) => causes.push(cause) });
  t.teardown(release);
  return { id, causes, asked: api.requests.length };
}

const idOf = (container) => `${POD}_${container.slice(0, 12)}_0`;
const UID = '0f3c1b9e-6d1a-4c55-9a57-3b0c6f1d2e4a';

for (const path of [
  `/kubepods/burstable/pod${UID}/ID`,
  `/kubepods.slice/kubepods-pod${UID.replaceAll('-', '_')}.slice/cri-containerd-ID.scope`,
  `/system.slice/containerd.service/kubepods-pod1.slice/crio-ID`,
]) {
  test(`the cgroup ${path} names the container`, async (t) => {
    const id = newContainerId();
    const cgroup = `12:rdma:/\n11:memory:${path.replace('ID', id)}\n`;
    t.deepEqual(await claim(t, [500], { files: { cgroup } }), { id: idOf(id), causes: [], asked: 0 });
  });
}

test("the pod's own cgroup is not taken for a container's", async (t) => {
  const id = newContainerId();
  t.is((await claim(t, [[running(id)]], { files: { cgroup: `1:cpu:/kubepods/pod${UID}\n` } })).id, idOf(id));
});

test('the API is asked until the status shows the container', async (t) => {
  const id = newContainerId();
  const ended = [{ ...running(newContainerId()), state: { terminated: {} } }];
  const answers = [503, (response) => response.destroy(), ended, [running(id)]];
  t.deepEqual(await claim(t, answers, { env: { KUBERNETES_NAMESPACE: '' } }), { id: idOf(id), causes: [], asked: 4 });
});

const sidecar = running(newContainerId(), 'adapter-proxy');
const starting = { name: 'adapter-mqtt', state: { waiting: {} } };

test('a name chooses among several containers', async (t) => {
  const id = newContainerId();
  const answers = [
    [sidecar, starting],
    [sidecar, running(id)],
  ];
  t.is((await claim(t, answers, { env: { KUBERNETES_CONTAINER_NAME: 'adapter-mqtt' } })).id, idOf(id));
});

const ours = [running(newContainerId())];
const brief = { timeoutMs: 100 };

for (const [title, answer, options, cause, asked] of [
  ['no permission', 403, {}, /may not get pods/, 1],
  ['no token', ours, { env: { KUBERNETES_AUTH_SERVICEACCOUNT_TOKEN: '/none' } }, /\/none cannot be read/, 0],
  ['a host name that is not the pod', ours, { env: { HOSTNAME: 'adapter/../x' } }, /there is no pod/, 1],
  ['a sidecar that runs first', [sidecar, starting], {}, /set KUBERNETES_CONTAINER_NAME/, 1],
  ['a pod that the router does not watch', ours, { env: { HOSTNAME: 'mooring-0' } }, /pod's name/, 0],
  ['a container that it does not watch', [running(newContainerId(), 'mqtt')], {}, /container's name/, 1],
  ['a huge answer', (response) => response.end(Buffer.alloc(5e6)), {}, /too large/, 1],
  ['an id that is not hex', [running('x'.repeat(64))], { timeoutMs: 1500 }, /no running container|no answer in/],
  ['a silent API', () => {}, brief, /no answer in 100 ms/],
  ['an API of another CA', ours, { ...brief, files: { 'ca.crt': issue('other', { ca: true }).cert } }, /./, 0],
]) {
  test(`with ${title}, the id has another shape and a warning says why`, async (t) => {
    const result = await claim(t, [answer], options);
    t.regex(result.id, /^HonoMQTTAdapter-[\da-f-]{36}$/);
    t.regex(result.causes.join(), cause);
    if (asked !== undefined) t.is(result.asked, asked);
  });
}
