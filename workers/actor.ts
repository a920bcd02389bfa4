import { type MessagePort, workerData } from 'node:worker_threads';
import type { ActorSeed } from '../src/actors/actor.ts';
import { hostActor } from '../src/actors/host.ts';
import { FACTORIES } from '../src/adapter/roster.ts';

const { seed, port } = workerData as { seed: ActorSeed; port: MessagePort };

hostActor(seed, port, FACTORIES[seed.id.kind]);
