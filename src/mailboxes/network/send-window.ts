import type { Failure } from '../../hono/failure.ts';
import type { ByteWriter } from '../../util/byte-writer.ts';
import type { Time } from '../../util/clock.ts';

/** An encoded message less its payload. */
export interface Template {
  readonly size: number;
  write(out: ByteWriter, payload: Uint8Array, start: number, end: number, time: Time): void;
}

export interface OutcomeListener {
  /** Called exactly once: with nothing if the network took the message. `now` is on the monotonic clock. */
  settle(result: Failure | undefined, now: number): void;
}

export interface WindowWaiter {
  /** There is room again, or else `cause` says why waiting is of no use. */
  windowOpened(cause: Failure | undefined): void;
}

/** One actor's way to one address. Each has a window of its own, so that a stalled tenant holds up no other. */
export interface SendWindow {
  readonly address: string;
  readonly hasRoom: boolean;
  /** An unused window is dropped. Whoever kept it must ask for the address again. */
  readonly retired: boolean;
  send(
    listener: OutcomeListener,
    awaitsOutcome: boolean,
    template: Template,
    payload: Uint8Array,
    start: number,
    end: number,
    time: Time,
  ): void;
  /** Waiters are served in order, once each. */
  readonly waiters: Set<WindowWaiter>;
}
