import type { MessagePort } from 'node:worker_threads';
import { type FileContents, KeptFiles } from '../config/kept-files.ts';
import { createLogger } from '../observability/log.ts';
import { Metrics } from '../observability/metrics.ts';
import type { ActorReport } from '../observability/status.ts';
import { UserError } from '../util/user-error.ts';
import { type Actor, type ActorFactory, type ActorId, type ActorSeed, actorName, type ChannelKind } from './actor.ts';
import { ControlChannel } from './control-channel.ts';
import { collectGarbage } from './garbage.ts';
import { shardCount } from './shared-counters.ts';
import { ThreadMonitor } from './thread-monitor.ts';
import { Tracer } from './tracer.ts';

/** What main asks of an actor. */
export interface ActorControl {
  /** Resolves to the message of a `UserError`, if the settings do not let it start. */
  start(sockets: MessagePort): Promise<string | undefined>;
  connect(peer: ActorId, channel: ChannelKind, port: MessagePort): void;
  serveConsole(port: MessagePort): void;
  report(withLists: boolean): ActorReport;
  collectGarbage(): Promise<void>;
  stop(): Promise<void>;
}

/** What an actor tells main. */
export interface SupervisorApi {
  setReady(ready: boolean): void;
  keepFiles(changed: FileContents): void;
}

/** Runs one actor on the calling thread, under the supervisor at the other end of `port`. */
export function hostActor(seed: ActorSeed, port: MessagePort, load: () => Promise<ActorFactory>): void {
  const supervisor = new ControlChannel<SupervisorApi>('main');
  const metrics = new Metrics();
  const threadMonitor = new ThreadMonitor();
  const { tracing } = seed.settings;
  const share = (): number => (seed.id.kind === 'shard' ? 1 / shardCount(seed.counters) : 1);
  const tracer = tracing && new Tracer(tracing.sampler, share, metrics);
  let actor: Actor;
  const control: ActorControl = {
    async start(sockets) {
      const log = createLogger(actorName(seed.id), seed.settings.runtime);
      const setReady = (ready: boolean): void => void supervisor.call((main) => main.setReady(ready));
      const files = new KeptFiles(seed.fileContents);
      files.onChange = (changed) => void supervisor.call((main) => main.keepFiles(changed));
      try {
        actor = await (await load())({ ...seed, files, log, metrics, tracer, setReady });
      } catch (error) {
        if (error instanceof UserError) return error.message;
        throw error;
      }
      actor.takeSockets?.(sockets);
      return undefined;
    },
    connect: (peer, channel, peerPort) =>
      peer.kind === 'tracing' ? tracer?.connect(peerPort) : actor.connect(peer, channel, peerPort),
    serveConsole: (consolePort) => (actor.serveConsole ? actor.serveConsole(consolePort) : consolePort.close()),
    report: (withLists) =>
      threadMonitor.report({ ...actor.status(), ...(!withLists && { links: [], tenants: [] }) }, metrics),
    collectGarbage,
    async stop() {
      await actor.stop();
      await tracer?.close();
    },
  };
  supervisor.open(port, control, () => threadMonitor.stop());
}
