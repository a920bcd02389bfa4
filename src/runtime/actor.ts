import type { MessagePort } from 'node:worker_threads';
import type { FileContents, KeptFiles } from '../config/kept-files.ts';
import type { Settings } from '../config/settings.ts';
import type { Logger } from '../observability/log.ts';
import type { Metrics } from '../observability/metrics.ts';
import type { ActorStatus } from '../observability/status.ts';
import type { SharedCounters } from './shared-counters.ts';
import type { Tracer } from './tracer.ts';

export type ActorKind = 'shard' | 'downstream' | 'registry' | 'command' | 'kafka' | 'tracing';

export interface ActorId {
  readonly kind: ActorKind;
  readonly index: number;
}

export function actorName({ kind, index }: ActorId): string {
  return `${kind}-${index}`;
}

/** What main gives an actor to start from. */
export interface ActorSeed {
  readonly id: ActorId;
  readonly settings: Settings;
  /** Main keeps them up to date, so that a restart does not depend on the disk. */
  readonly fileContents: FileContents;
  /** Names this process to the Command Router. It outlives restarts of any actor. */
  readonly instanceId: string;
  readonly counters: SharedCounters;
}

export interface ActorContext extends ActorSeed {
  readonly files: KeptFiles;
  readonly log: Logger;
  readonly metrics: Metrics;
  /** Undefined while tracing is off. */
  readonly tracer: Tracer | undefined;
  /** Call whenever the answer to "are my peers connected?" changes. Every actor starts as not ready. */
  setReady(ready: boolean): void;
}

/** A port carries either the messages of an `Uplink` and their outcomes, or the calls of a `BatchChannel`. */
export type ChannelKind = 'messages' | 'calls';

export interface Actor {
  /** A new port to a peer, at start-up and after either restarts. The old port has closed by then. */
  connect(peer: ActorId, channel: ChannelKind, port: MessagePort): void;
  /** Shards only: the port on which main hands over accepted sockets. */
  takeSockets?(port: MessagePort): void;
  /** The port on which main asks for what the console shows. */
  serveConsole?(port: MessagePort): void;
  status(): ActorStatus;
  /** Finishes what is in flight and frees every handle: on a shared thread nothing else would. */
  stop(): Promise<void>;
}

export type ActorFactory = (context: ActorContext) => Actor | Promise<Actor>;
