import type { Failure } from '../../hono/failure.ts';
import type { ByteWriter } from '../../util/byte-writer.ts';

/** An encoded message less its payload. */
export interface Template {
  readonly size: number;
  write(out: ByteWriter, payload: Uint8Array, start: number, end: number, now: number): void;
}

export interface Receipt {
  /** Called exactly once: with nothing if the network took the message. */
  settle(result: Failure | undefined, now: number): void;
}

export interface LaneWaiter {
  /** There is room again, or else `cause` says why waiting is of no use. */
  laneOpened(cause: Failure | undefined): void;
}

/** One actor's way to one address. Each has a window of its own, so that a stalled tenant holds up no other. */
export interface Lane {
  readonly hasRoom: boolean;
  /** An unused lane is dropped. Whoever kept it must ask for the address again. */
  readonly retired: boolean;
  send(
    receipt: Receipt,
    awaitsOutcome: boolean,
    template: Template,
    payload: Uint8Array,
    start: number,
    end: number,
    now: number,
  ): void;
  /** Waiters are served in order, once each. */
  readonly waiters: Set<LaneWaiter>;
}
