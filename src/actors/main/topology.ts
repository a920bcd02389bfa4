// Which actors a process has, and who talks to whom.

import type { Settings } from '../../config/settings.ts';
import type { ActorFactory, ActorId, ActorKind, ChannelKind } from '../../runtime/actor.ts';

/** Loaded on demand, so that each thread holds only its own actor's code. */
export const FACTORIES: Readonly<Record<ActorKind, () => Promise<ActorFactory>>> = {
  shard: async () => (await import('../shard/actor.ts')).createShardActor,
  downstream: async () => (await import('../downstream/actor.ts')).createDownstreamActor,
  registry: async () => (await import('../registry/actor.ts')).createRegistryActor,
  command: async () => (await import('../command/actor.ts')).createCommandActor,
  kafka: async () => (await import('../kafka/actor.ts')).createKafkaActor,
};

/** Each stops only after those that send to it. */
export const STOP_ORDER: readonly (readonly ActorKind[])[] = [
  ['shard'],
  ['command'],
  ['downstream', 'kafka', 'registry'],
];

export function actorsFor({ runtime, peers, kafka }: Settings): ActorId[] {
  const counts: Record<ActorKind, number> = {
    shard: runtime.shards,
    downstream: peers.messaging ? runtime.links : 0,
    registry: 1,
    command: 1,
    kafka: kafka ? 1 : 0,
  };
  return Object.entries(counts).flatMap(([kind, length]) =>
    Array.from({ length }, (_, index) => ({ kind: kind as ActorKind, index })),
  );
}

const CHANNELS: readonly (readonly [from: ActorKind, to: ActorKind, ChannelKind])[] = [
  ['shard', 'downstream', 'batch'],
  ['shard', 'kafka', 'batch'],
  ['shard', 'registry', 'control'],
  ['shard', 'command', 'control'],
  ['command', 'downstream', 'batch'],
  ['command', 'kafka', 'batch'],
  ['command', 'registry', 'control'],
  ['kafka', 'command', 'control'],
  ['kafka', 'registry', 'control'],
];

export function channelsBetween(a: ActorId, b: ActorId, links: number): ChannelKind[] {
  // A sender always uses the same downstream actor, which keeps its messages in order.
  const joins = (from: ActorId, to: ActorId): ChannelKind[] =>
    to.kind === 'downstream' && to.index !== from.index % links
      ? []
      : CHANNELS.filter(([fromKind, toKind]) => fromKind === from.kind && toKind === to.kind).map(([, , kind]) => kind);
  return [...joins(a, b), ...joins(b, a)];
}
