// How an accepted connection gets from main to its shard.
import type { Socket } from 'node:net';
import type { MessagePort, Transferable } from 'node:worker_threads';
import { type Internals, internals, type TcpHandle } from '../util/node-internals.ts';
import { peerOf, printPeer } from '../util/peer-address.ts';

/** What a port speaks, as in its URL. */
export type Scheme = 'mqtt' | 'mqtts' | 'ws' | 'wss';

/** Nothing has been read from it. It is a bare handle where Node allows that. */
export type Accepted = { readonly scheme: Scheme } & ({ readonly handle: TcpHandle } | { readonly socket: Socket });

export interface Handover {
  readonly accepted: Accepted;
  /** It came while the process was nearly out of file descriptors. */
  readonly isCrowded: boolean;
}

export function handOver(port: MessagePort, handover: Handover): void {
  const { accepted } = handover;
  port.postMessage(handover, [('handle' in accepted ? accepted.handle : accepted.socket) as unknown as Transferable]);
}

export function socketOf(accepted: Accepted): Socket {
  return 'handle' in accepted ? (internals as Internals).wrap(accepted.handle) : accepted.socket;
}

/** Returns the address that it came from. */
export function discard(accepted: Accepted): string | undefined {
  const peer = 'handle' in accepted ? internals?.peerOf(accepted.handle) : peerOf(accepted.socket);
  if ('handle' in accepted) accepted.handle.close();
  else accepted.socket.destroy();
  return peer && printPeer(peer);
}
