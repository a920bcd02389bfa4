// A peer of the servers in a process of its own, so that its CPU is not the load generator's.
import { fork, type Serializable } from 'node:child_process';
import type { EventEmitter } from 'node:events';
import { type Endpoint, expose, type Remote, wrap } from 'comlink';

export interface PeerProcess<Peer> {
  readonly pid: number;
  readonly remote: Remote<Peer>;
  stop(): void;
}

/** `entry` must call `serveParent`. */
export function forkPeer<Peer>(entry: string): PeerProcess<Peer> {
  const child = fork(entry, { serialization: 'advanced', execArgv: [] });
  // Calls to it would wait for ever.
  child.on('exit', () => {
    if (!child.killed) throw new Error(`the process of ${entry} has died`);
  });
  // comlink says goodbye when its proxy is collected, which may be after the process has been stopped.
  const remote = wrap<Peer>(endpointOf(child, (message) => child.connected && child.send(message)));
  return { pid: child.pid as number, remote, stop: () => child.kill() };
}

export function serveParent(peer: object): void {
  const parent = endpointOf(process, (message) => process.send?.(message));
  expose(peer, parent);
  process.on('disconnect', () => process.exit());
}

/** For comlink, over anything that emits `message`. */
export function endpointOf(channel: EventEmitter, postMessage: (message: Serializable) => void): Endpoint {
  const listeners = new Set<(event: { data: unknown }) => void>();
  channel.on('message', (data) => {
    for (const listener of listeners) listener({ data });
  });
  return {
    postMessage,
    addEventListener: (_type: string, listener: unknown) => listeners.add(listener as () => void),
    removeEventListener: (_type: string, listener: unknown) => listeners.delete(listener as () => void),
  };
}
