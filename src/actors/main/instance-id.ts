// The name under which a Command Router sends commands to this process.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import type { PodSettings } from '../../config/settings.ts';
import { messageOf } from '../../hono/failure.ts';
import type { Logger } from '../../observability/log.ts';

/** The router watches only pods and containers with this in their names, and routes nothing to others' ids. */
const WATCHED = 'adapter';
const MAX_PROCESSES = 1024;

export interface Instance {
  readonly id: string;
  /** Lets another process of this container have the id. */
  release(): void;
}

/**
 * In a pod the id names the container, so that the router notices when that ends. If the container is not known for
 * certain, the id has another shape, to which the router always routes.
 */
export async function claimInstance(pod: PodSettings | undefined, timeoutMs: number, log: Logger): Promise<Instance> {
  try {
    if (pod) return await claimInPod(pod, timeoutMs);
  } catch (error) {
    log.warn(
      { cause: messageOf(error) },
      'the instance id does not name this container: the Command Router will not notice a crash',
    );
  }
  return { id: `HonoMQTTAdapter-${randomUUID()}`, release() {} };
}

async function claimInPod(pod: PodSettings, timeoutMs: number): Promise<Instance> {
  requireWatched('pod', pod.name);
  const { findContainer } = await import('./kubernetes/container.ts');
  const container = await findContainer(pod, timeoutMs);
  if (container.name !== undefined) requireWatched('container', container.name);
  const shortId = container.id.slice(0, 12);
  for (let counter = 0; counter < MAX_PROCESSES; counter++) {
    const release = await lock(`mooring-${shortId}-${counter}`);
    if (release) return { id: `${pod.name}_${shortId}_${counter}`, release };
  }
  throw new Error(`this container runs ${MAX_PROCESSES} adapters already`);
}

function requireWatched(kind: string, name: string): void {
  if (!name.includes(WATCHED)) throw new Error(`the ${kind}'s name "${name}" does not contain "${WATCHED}"`);
}

/** Undefined if it is taken. An abstract socket needs no writable file, and is freed even by a crash. */
async function lock(name: string): Promise<(() => void) | undefined> {
  const server = createServer((socket) => socket.destroy()).unref();
  try {
    await once(server.listen({ path: `\0${name}`, exclusive: true }), 'listening');
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EADDRINUSE') return undefined;
    throw error;
  }
  server.on('error', () => {});
  return () => void server.close();
}
