import { type MessagePort, workerData } from 'node:worker_threads';
import { FACTORIES } from '../src/actors/main/topology.ts';
import type { ActorSeed } from '../src/runtime/actor.ts';
import { hostActor } from '../src/runtime/host.ts';

const { seed, port } = workerData as { seed: ActorSeed; port: MessagePort };

hostActor(seed, port, FACTORIES[seed.id.kind]);
