import { forkPeer, type PeerProcess, serveParent } from '../peer-process.ts';
import { Consumer } from './consumer.ts';

/** This file is both the process's entry and the way to start it. */
export function startConsumer(): PeerProcess<Consumer> {
  return forkPeer(import.meta.filename);
}

if (import.meta.main) serveParent(new Consumer());
