// A stand-in for the one request that the adapter makes of the Kubernetes API.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { der, extension, issue } from './pki.ts';
import { scratchDirectory } from './scratch-directory.ts';

export const POD = 'hono-adapter-mqtt-5d8f-x2x';
const NAMESPACE = 'iot';
const TOKEN = 'account-token';

export const newContainerId = () => randomBytes(32).toString('hex');

export function running(id, name = 'adapter-mqtt', startedAt = new Date()) {
  return { name, containerID: `containerd://${id}`, state: { running: { startedAt } } };
}

/**
 * Each answer is a list of container statuses, an HTTP status, or a function of the response. The last one is
 * repeated. `account` is a folder like the one that Kubernetes mounts, and `env` is what it sets.
 */
export async function startKubernetesApi(t, ...answers) {
  const ca = issue('cluster', { ca: true });
  const address = extension('2.5.29.17', false, der(0x30, der(0x87, [127, 0, 0, 1])));
  const { key, cert } = issue('api', { issuer: ca, extensions: [address] });
  const account = scratchDirectory(t);
  for (const [name, content] of Object.entries({ token: TOKEN, 'ca.crt': ca.cert, namespace: NAMESPACE })) {
    writeFileSync(join(account, name), content);
  }
  const requests = [];
  const server = createServer({ key, cert }, ({ url, headers }, response) => {
    let answer = answers[Math.min(requests.push(url), answers.length) - 1];
    if (url !== `/api/v1/namespaces/${NAMESPACE}/pods/${POD}`) answer = 404;
    if (headers.authorization !== `Bearer ${TOKEN}`) answer = 401;
    if (typeof answer === 'function') answer(response);
    else if (typeof answer === 'number') response.writeHead(answer).end('{"kind":"Status"}');
    else response.end(JSON.stringify({ kind: 'Pod', status: { containerStatuses: answer } }));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  const env = {
    HOSTNAME: POD,
    KUBERNETES_NAMESPACE: NAMESPACE,
    KUBERNETES_SERVICE_HOST: '127.0.0.1',
    KUBERNETES_SERVICE_PORT: String(server.address().port),
  };
  const accountEnv = {
    KUBERNETES_AUTH_SERVICEACCOUNT_TOKEN: join(account, 'token'),
    KUBERNETES_CERTS_CA_FILE: join(account, 'ca.crt'),
  };
  return { requests, account, env, accountEnv };
}
