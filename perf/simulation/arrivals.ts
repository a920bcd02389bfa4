// How simulated devices get from main to a shard: by the adapter's own placement, with a stand-in for each socket.
import { BroadcastChannel } from 'node:worker_threads';
import type { Placement } from '../../src/actors/main/placement.ts';
import type { Accepted } from '../../src/mailboxes/shard.ts';
import type { TcpHandle } from '../../src/util/node-internals.ts';

const JOINING_AT_A_TIME = 256;
export const STALL_MS = 60_000;

/** What a shard tells main: how many more devices have their SUBACK, or why one has not. */
export type Progress = number | Error;

export function progressChannel(): BroadcastChannel {
  return new BroadcastChannel('simulated joins');
}

/** Like a socket's handle, a buffer can be transferred. */
function standInFor(deviceIndex: number): Accepted {
  return { scheme: 'mqtt', handle: Uint32Array.of(deviceIndex).buffer as unknown as TcpHandle };
}

export function deviceIndexOf(standIn: Accepted): number {
  return new Uint32Array((standIn as unknown as { handle: ArrayBuffer }).handle)[0] as number;
}

/** Runs on main. Resolves when every device has logged in and subscribed. */
export async function joinFleet(placement: Placement, devices: number): Promise<void> {
  placement.fileLimit = Number.POSITIVE_INFINITY;
  const done = Promise.withResolvers<void>();
  let [placed, joined] = [0, 0];
  const placeMore = (): void => {
    while (placed < Math.min(devices, joined + JOINING_AT_A_TIME)) placement.place(standInFor(placed++));
  };
  const stall = setTimeout(() => done.reject(new Error(`only ${joined} of ${devices} devices have joined`)), STALL_MS);
  const channel = progressChannel();
  channel.onmessage = ({ data }) => {
    const progress = data as Progress;
    if (typeof progress !== 'number') return done.reject(progress);
    stall.refresh();
    joined += progress;
    if (joined === devices) done.resolve();
    else placeMore();
  };
  placeMore();
  await done.promise.finally(() => {
    clearTimeout(stall);
    channel.close();
  });
}
