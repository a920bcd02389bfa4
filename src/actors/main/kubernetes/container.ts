// Which container of its pod this process runs in.
import { readFile } from 'node:fs/promises';
import { uptime } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import type { PodSettings } from '../../../config/settings.ts';
import { monotonicNow } from '../../../util/clock.ts';
import { UserError } from '../../../util/user-error.ts';
import { fetchPodRecord, type PodRecord } from './pod-record.ts';

const CONTAINER_ID = /^[\da-f]{12,}$/;
const ATTEMPT_TIMEOUT_MS = 5000;
const FIRST_RETRY_MS = 100;
const MAX_RETRY_MS = 2000;
/** Linux reports a process's start in these ticks. */
const TICK_MS = 10;
/** The record has whole seconds, and a runtime may note the time before it starts the process. */
const START_SLACK_MS = 5000;

export interface Container {
  readonly id: string;
  readonly name: string | undefined;
}

/** Rejects with the last cause if the container is still unknown after `timeoutMs`. */
export async function findContainer(pod: PodSettings, timeoutMs: number): Promise<Container> {
  const id = idInCgroups(await readFile(pod.cgroupFile, 'utf8').catch(() => ''));
  if (id !== undefined) return { id, name: pod.containerName };
  const notBefore = (await containerStart()) - START_SLACK_MS;
  const deadline = monotonicNow() + timeoutMs;
  for (let delayMs = FIRST_RETRY_MS; ; delayMs = Math.min(MAX_RETRY_MS, 2 * delayMs)) {
    try {
      const record = await fetchPodRecord(pod, Math.min(timeoutMs, ATTEMPT_TIMEOUT_MS));
      return containerIn(record, pod.containerName, notBefore);
    } catch (error) {
      if (error instanceof UserError || monotonicNow() + delayMs >= deadline) throw error;
    }
    await sleep(delayMs);
  }
}

/** As a rule, only cgroup v1 shows a container its own path. */
function idInCgroups(cgroups: string): string | undefined {
  const path = cgroups.split('\n').find((line) => line.includes('/kubepods'));
  const id = path
    ?.replace(/.*\//, '')
    .replace(/\.\w+$/, '')
    .replace(/.*-/, '');
  // The pod's own folder ends in the last 12 digits of a UUID.
  return id?.length === 64 && CONTAINER_ID.test(id) ? id : undefined;
}

/** Known only to the container's first process. Else 0. */
async function containerStart(): Promise<number> {
  if (process.pid !== 1) return 0;
  const stat = await readFile('/proc/self/stat', 'utf8').catch(() => '');
  const ticksAfterBoot = Number(stat.replace(/.*\) /s, '').split(' ')[19]);
  return Date.now() - uptime() * 1000 + ticksAfterBoot * TICK_MS || 0;
}

/** The status lags: it may show only a sidecar as running, or still the container that ours replaces. */
function containerIn({ spec, status }: PodRecord, wanted: string | undefined, notBefore: number): Container {
  const statuses = status?.containerStatuses ?? [];
  if (wanted === undefined && Math.max(statuses.length, spec?.containers?.length ?? 0) > 1) {
    throw new UserError('the pod has several containers: set KUBERNETES_CONTAINER_NAME');
  }
  const own = statuses.find(({ name }) => name === (wanted ?? name));
  const id = own?.containerID?.split('://')[1] ?? '';
  if (!own?.state?.running || !CONTAINER_ID.test(id)) {
    throw new Error(`the pod's status shows no running container${wanted ? ` named ${wanted}` : ''}`);
  }
  if (Date.parse(own.state.running.startedAt ?? '') < notBefore) {
    throw new Error("the pod's status still shows an earlier container");
  }
  return { id, name: own.name };
}
