import type { SendFailure } from '../../amqp/outcome.ts';
import type { Failure } from '../../hono/failure.ts';
import type { DeviceId } from '../../hono/model.ts';
import { monotonicNow } from '../../util/clock.ts';
import type { Eventually } from '../../util/eventually.ts';

/** Nothing if the command was delivered, or taken by another instance or a broker. */
export type CommandResult = SendFailure | undefined;

/** What is known of a command as it arrives, valid or not. */
export interface Arrival {
  readonly device: DeviceId | Failure;
  readonly name: string | undefined;
  /** The same for each copy of the command. */
  readonly fingerprint: string;
  /** Without an id, two commands that look alike need not be copies. */
  readonly hasId: boolean;
  /** In epoch milliseconds. */
  readonly expiresAt: number;
  readonly size: number;
  /** All tenants' commands come by the same way, so none may keep others from it. */
  readonly sharesItsWay: boolean;
  /** Nobody can be told of its outcome any more, and a broker will offer it again. */
  isLost(): boolean;
}

/** One command, from its arrival to its outcome. It waits for one thing at a time, and each wait can be cut short. */
export class PendingCommand {
  readonly arrival: Arrival;
  /** Commands with the same key are delivered as one. */
  readonly key: string;
  readonly arrivedAt = monotonicNow();
  /** It counts against its tenant's room, and so need not keep credit. */
  hasRoom = false;
  hasWaited = false;
  isForwarded = false;
  /** It is a copy of one that the device has had. */
  isDuplicate = false;
  /** It was written to a connection, and nothing came back. */
  isInDoubt = false;
  mayWait = true;
  /** Set if the result has become known in another way than by an attempt of its own. */
  conclusion: { readonly result: CommandResult } | undefined = undefined;
  #isDue = false;
  #endPause: (() => void) | undefined = undefined;
  #endAttempt: ((result: CommandResult) => void) | undefined = undefined;

  constructor(arrival: Arrival, key: string) {
    this.arrival = arrival;
    this.key = key;
  }

  /** The attempt's result, or the conclusion if that comes first. */
  attempt(start: () => Eventually<CommandResult>): Eventually<CommandResult> {
    if (this.conclusion !== undefined) return this.conclusion.result;
    this.#isDue = this.isForwarded = false;
    const result = start();
    if (!(result instanceof Promise)) return result;
    return new Promise((resolve, reject) => {
      this.#endAttempt = resolve;
      result.then(resolve, reject);
    });
  }

  /** Skipped if the command was woken since its last attempt began. `onTime`, if given, must wake it. */
  async pause(ms: number, onTime?: () => void): Promise<void> {
    if (this.#isDue || !this.mayWait) return;
    const { promise, resolve } = Promise.withResolvers<void>();
    const timer = setTimeout(onTime ?? resolve, Math.max(0, ms));
    this.#endPause = resolve;
    await promise;
    clearTimeout(timer);
  }

  /** Something has changed that may let the command through. */
  wake(): void {
    this.#isDue = true;
    this.#endPause?.();
  }

  /** An attempt that is under way may finish, and no other follows. */
  stopWaiting(): void {
    this.mayWait = false;
    this.#endPause?.();
  }

  conclude(result: CommandResult): void {
    this.conclusion ??= { result };
    this.#endAttempt?.(this.conclusion.result);
    this.wake();
  }
}
