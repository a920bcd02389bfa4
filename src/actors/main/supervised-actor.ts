import type { HeapInfo } from 'node:v8';
import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { transfer } from 'comlink';
import type { FileContents } from '../../config/kept-files.ts';
import { type Failure, isFailure } from '../../hono/failure.ts';
import type { ActorHealth, ActorReport } from '../../observability/status.ts';
import { type ActorId, type ActorSeed, actorName, type ChannelKind } from '../../runtime/actor.ts';
import { ControlChannel } from '../../runtime/control-channel.ts';
import type { ActorControl, SupervisorApi } from '../../runtime/host.ts';
import { monotonicNow } from '../../util/clock.ts';
import { UserError } from '../../util/user-error.ts';
import { within } from '../../util/within.ts';
import { launch, type Thread } from './launch.ts';

export interface ActorEvents {
  readyChanged(): void;
  keepFiles(changed: FileContents): void;
  crashed(actor: SupervisedActor, error: unknown): void;
}

/** Main's end of one actor, through all its restarts. */
export class SupervisedActor {
  readonly id: ActorId;
  readonly name: string;
  restarts = 0;
  startedAt = 0;
  /** Set while the actor runs. Only a shard reads from it. */
  sockets: MessagePort | undefined;
  readonly #seed: ActorSeed;
  readonly #events: ActorEvents;
  readonly #control: ControlChannel<ActorControl>;
  #thread: Thread | undefined;
  #ready = false;
  /** One question of each kind at a time, so that a stuck actor does not collect them. */
  readonly #pendingReports = new Map<boolean, Promise<ActorReport | Failure>>();

  constructor(seed: ActorSeed, events: ActorEvents) {
    this.id = seed.id;
    this.name = actorName(seed.id);
    this.#seed = seed;
    this.#events = events;
    this.#control = new ControlChannel(this.name);
  }

  get running(): boolean {
    return this.sockets !== undefined;
  }

  get ready(): boolean {
    return this.running && this.#ready;
  }

  /** If it throws, no thread is left. */
  async start(): Promise<void> {
    const control = new MessageChannel();
    const sockets = new MessageChannel();
    const ours: SupervisorApi = {
      setReady: (ready) => {
        this.#ready = ready;
        this.#events.readyChanged();
      },
      keepFiles: this.#events.keepFiles,
    };
    this.#ready = false;
    this.#control.open(control.port1, ours);
    const exit = Promise.withResolvers<unknown>();
    this.#thread = launch(this.#seed, control.port2, exit.resolve);
    const fault = await this.#control.call((actor) => actor.start(transfer(sockets.port2, [sockets.port2])));
    if (fault !== undefined) {
      await this.terminate();
      const cause = isFailure(fault) && ((await within(0, exit.promise)) ?? fault.detail);
      throw isFailure(fault) ? new Error(`${this.name} did not start: ${cause}`) : new UserError(fault);
    }
    this.sockets = sockets.port1;
    this.startedAt = monotonicNow();
    void exit.promise.then((error) => {
      if (!this.running) return;
      this.#forget();
      this.#events.crashed(this, error);
    });
  }

  connect(peer: ActorId, channel: ChannelKind, port: MessagePort): Promise<unknown> {
    return this.#control.call((actor) => actor.connect(peer, channel, transfer(port, [port])));
  }

  serveConsole(port: MessagePort): Promise<unknown> {
    return this.#control.call((actor) => actor.serveConsole(transfer(port, [port])));
  }

  async checkHealth(timeoutMs: number, withLists: boolean): Promise<ActorHealth> {
    const report = this.running ? await within(timeoutMs, this.#report(withLists)) : undefined;
    const { name, restarts, ready } = this;
    return { name, restarts, ready, report: isFailure(report) ? undefined : report };
  }

  async heapStatistics(): Promise<HeapInfo | undefined> {
    return this.#thread?.getHeapStatistics().catch(() => undefined);
  }

  async collectGarbage(): Promise<void> {
    await this.#control.call((actor) => actor.collectGarbage());
  }

  async stop(timeoutMs: number): Promise<void> {
    if (this.running) {
      await within(
        timeoutMs,
        this.#control.call((actor) => actor.stop()),
      );
    }
    await this.terminate();
  }

  async terminate(): Promise<void> {
    this.#forget();
    await this.#thread?.terminate();
  }

  #report(withLists: boolean): Promise<ActorReport | Failure> {
    return this.#pendingReports.getOrInsertComputed(withLists, () =>
      this.#control.call((actor) => actor.report(withLists)).finally(() => this.#pendingReports.delete(withLists)),
    );
  }

  #forget(): void {
    this.sockets?.close();
    this.sockets = undefined;
    this.#control.close();
  }
}
