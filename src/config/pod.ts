import type { PodSettings } from './settings.ts';
import type { Variables } from './sources.ts';

const SERVICE_ACCOUNT = '/var/run/secrets/kubernetes.io/serviceaccount';

/** Undefined outside Kubernetes. The variables are those of Hono and of its Kubernetes client. */
export function readPod(env: Variables): PodSettings | undefined {
  if (!env.KUBERNETES_SERVICE_HOST) return undefined;
  return {
    name: env.HOSTNAME ?? '',
    containerName: env.KUBERNETES_CONTAINER_NAME || undefined,
    namespace: env.KUBERNETES_NAMESPACE || undefined,
    api: { host: env.KUBERNETES_SERVICE_HOST, port: Number(env.KUBERNETES_SERVICE_PORT) || 443 },
    cgroupFile: '/proc/self/cgroup',
    namespaceFile: `${SERVICE_ACCOUNT}/namespace`,
    tokenFile: env.KUBERNETES_AUTH_SERVICEACCOUNT_TOKEN || `${SERVICE_ACCOUNT}/token`,
    caFile: env.KUBERNETES_CERTS_CA_FILE || `${SERVICE_ACCOUNT}/ca.crt`,
  };
}
