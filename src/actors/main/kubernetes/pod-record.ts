import { readFile } from 'node:fs/promises';
import type { PodSettings } from '../../../config/settings.ts';
import { httpRequest } from '../../../util/http-request.ts';
import { urlHostOf } from '../../../util/peer-address.ts';
import { UserError } from '../../../util/user-error.ts';

/** Kubernetes stores no object of more than 1.5 MiB. */
const MAX_RECORD_BYTES = 4 * 2 ** 20;

export interface ContainerStatus {
  readonly name: string;
  readonly containerID?: string;
  readonly state?: { readonly running?: { readonly startedAt?: string } };
}

export interface PodRecord {
  readonly spec?: { readonly containers?: readonly unknown[] };
  readonly status?: { readonly containerStatuses?: readonly ContainerStatus[] };
}

/** Asks the Kubernetes API for our own pod. After a `UserError`, asking again is of no use. */
export async function fetchPodRecord(pod: PodSettings, timeoutMs: number): Promise<PodRecord> {
  const token = await accountFile(pod.tokenFile);
  const ca = await accountFile(pod.caFile);
  const namespace = pod.namespace ?? (await accountFile(pod.namespaceFile));
  const path = `/api/v1/namespaces/${encodeURIComponent(namespace)}/pods/${encodeURIComponent(pod.name)}`;
  const headers = { authorization: `Bearer ${token}`, accept: 'application/json' };
  const url = new URL(path, `https://${urlHostOf(pod.api.host)}:${pod.api.port}`);
  const request = { headers, ca, timeoutMs, maxReplyBytes: MAX_RECORD_BYTES };
  const { status, body } = await httpRequest(url, request).catch((error: unknown) => {
    throw error instanceof RangeError ? new UserError("the Kubernetes API's answer is too large") : error;
  });
  if (status === 401 || status === 403) throw new UserError(`the service account may not get pods (${status})`);
  if (status === 404) throw new UserError(`there is no pod ${pod.name} in the namespace ${namespace}`);
  if (status !== 200) throw new Error(`the Kubernetes API answered ${status}`);
  return JSON.parse(body.toString());
}

async function accountFile(path: string): Promise<string> {
  try {
    return (await readFile(path, 'utf8')).trim();
  } catch {
    throw new UserError(`the service account's file ${path} cannot be read`);
  }
}
