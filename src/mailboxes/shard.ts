// How an accepted socket gets from main to its shard.
import type { Socket } from 'node:net';
import type { MessagePort, Transferable } from 'node:worker_threads';
import { internals, type TcpHandle } from '../runtime/node-internals.ts';

/** `crowded`: the process is nearly out of file descriptors. */
export type Handover = { readonly crowded: boolean } & (
  | { readonly handle: TcpHandle }
  | { readonly socket: Socket; readonly secure: boolean }
);

/** The socket must have been accepted with `pauseOnConnect`. A plain one goes as its bare handle where it can. */
export function handOver(port: MessagePort, socket: Socket, secure: boolean, crowded: boolean): void {
  const post = (handover: Handover, moved: object): void => port.postMessage(handover, [moved as Transferable]);
  if (secure || internals === undefined) post({ socket, secure, crowded }, socket);
  else internals.moveHandle(socket, (handle) => post({ handle, crowded }, handle));
}
