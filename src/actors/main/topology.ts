// Which actors a process has, and who talks to whom.

import type { RuntimeSettings, Settings } from '../../config/settings.ts';
import type { ActorFactory, ActorId, ActorKind, ChannelKind } from '../../runtime/actor.ts';

/** Loaded on demand, so that each thread holds only its own actor's code. */
export const FACTORIES: Readonly<Record<ActorKind, () => Promise<ActorFactory>>> = {
  shard: async () => (await import('../shard/actor.ts')).createShardActor,
  downstream: async () => (await import('../downstream/actor.ts')).createDownstreamActor,
  registry: async () => (await import('../registry/actor.ts')).createRegistryActor,
  command: async () => (await import('../command/actor.ts')).createCommandActor,
  kafka: async () => (await import('../kafka/actor.ts')).createKafkaActor,
  tracing: async () => (await import('../tracing/actor.ts')).createTracingActor,
};

/** Each stops only after those that send to it. */
export const STOP_ORDER: readonly (readonly ActorKind[])[] = [
  ['shard'],
  ['command'],
  ['downstream', 'kafka', 'registry'],
  ['tracing'],
];

export function actorsFor({ runtime, peers, kafka, tracing }: Settings, shards: number): ActorId[] {
  const counts: Record<ActorKind, number> = {
    shard: shards,
    downstream: peers.messaging ? runtime.links : 0,
    registry: runtime.registryActors,
    command: runtime.commandActors,
    kafka: kafka ? 1 : 0,
    tracing: tracing ? 1 : 0,
  };
  return Object.entries(counts).flatMap(([kind, length]) =>
    Array.from({ length }, (_, index) => ({ kind: kind as ActorKind, index })),
  );
}

const CHANNELS: readonly (readonly [from: ActorKind, to: ActorKind, ChannelKind])[] = [
  ['shard', 'downstream', 'messages'],
  ['shard', 'kafka', 'messages'],
  ['shard', 'registry', 'calls'],
  ['shard', 'command', 'calls'],
  ['shard', 'command', 'messages'],
  ['command', 'downstream', 'messages'],
  ['command', 'kafka', 'messages'],
  ['command', 'registry', 'calls'],
  ['kafka', 'command', 'calls'],
  ['kafka', 'registry', 'calls'],
  ['registry', 'registry', 'calls'],
  ['shard', 'tracing', 'calls'],
  ['command', 'tracing', 'calls'],
  ['registry', 'tracing', 'calls'],
];

export function channelsBetween(a: ActorId, b: ActorId, runtime: RuntimeSettings): ChannelKind[] {
  const joins = (from: ActorId, to: ActorId): ChannelKind[] =>
    CHANNELS.flatMap(([fromKind, toKind, kind]) =>
      fromKind === from.kind && toKind === to.kind && isPartner(from, to, kind, runtime) ? [kind] : [],
    );
  return [...joins(a, b), ...joins(b, a)];
}

/** An actor always uses the same one of a kind, which keeps its messages, answers and changes in order. */
function isPartner(
  from: ActorId,
  to: ActorId,
  channel: ChannelKind,
  { links, registryActors }: RuntimeSettings,
): boolean {
  if (to.kind === 'downstream') return to.index === from.index % links;
  // Only subscriptions are spread over the command actors.
  if (to.kind === 'command') return to.index === 0 || (from.kind === 'shard' && channel === 'calls');
  // Every registry actor needs the notifications. The first keeps the limits for all, and learns how commands are routed.
  if (to.kind !== 'registry' || from.kind === 'kafka') return true;
  return to.index === (from.kind === 'shard' ? from.index % registryActors : 0);
}
