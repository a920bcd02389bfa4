// How an accepted connection gets from main to its shard.
import type { Socket } from 'node:net';
import type { MessagePort, Transferable } from 'node:worker_threads';
import type { TcpHandle } from '../runtime/node-internals.ts';

/** Nothing has been read from it. A plain one is a bare handle where Node allows that. */
export type Accepted = { readonly handle: TcpHandle } | { readonly socket: Socket; readonly secure: boolean };

/** `crowded`: the process is nearly out of file descriptors. */
export type Handover = Accepted & { readonly crowded: boolean };

export function handOver(port: MessagePort, accepted: Accepted, crowded: boolean): void {
  const moved = 'handle' in accepted ? accepted.handle : accepted.socket;
  port.postMessage({ ...accepted, crowded } satisfies Handover, [moved as unknown as Transferable]);
}

export function discard(accepted: Accepted): void {
  if ('handle' in accepted) accepted.handle.close();
  else accepted.socket.destroy();
}
