import { forkPeer, type PeerProcess, serveParent } from '../peer-process.ts';
import { ComputedRegistry } from './registry.ts';

/** This file is both the process's entry and the way to start it. */
export function startComputedRegistry(): PeerProcess<ComputedRegistry> {
  return forkPeer(import.meta.filename);
}

if (import.meta.main) serveParent(new ComputedRegistry());
