import { getUint32, putUint32 } from '../util/byte-writer.ts';
import { TRANSFER_OVERHEAD } from './frame-output.ts';
import type { RunPart } from './link.ts';
import type { SendFailure } from './outcome.ts';

/** The room before each message of a run. It begins with the size of both, and its copy becomes a transfer's header. */
export const MESSAGE_ROOM = TRANSFER_OVERHEAD;

/** Encoded messages for one address that lie one after another. They travel together, with no object for each. */
export interface MessageRun extends RunPart {
  /** The size of the largest message. */
  readonly largest: number;
  /** If false, a message is finished as soon as it is sent. */
  readonly awaitsOutcome: boolean;
  /** For `count` messages, from the one with this index. Each is finished once, and the last ends the loan of `source`. */
  finish(index: number, count: number, result: SendFailure | undefined): void;
  /** A run to use in place of this one, which does not keep others' messages in memory while it waits. */
  forLongWait?(): MessageRun;
}

/** The end of the message whose room begins at `at`. */
export function endOfMessage(source: Uint8Array, at: number): number {
  return at + getUint32(source, at);
}

/** Neighbours in a run that wait, or are sent, together. */
export class RunSlice implements RunPart {
  readonly run: MessageRun;
  /** The place of its first message in the run. */
  index: number;
  count: number;
  start: number;
  readonly end: number;
  readonly earlierSends: number;

  constructor(run: MessageRun, index = 0, count = run.count, start = run.start, earlierSends = 0) {
    this.run = run;
    this.index = index;
    this.count = count;
    this.start = start;
    this.end = index + count === run.count ? run.end : skipMessages(run.source, start, count);
    this.earlierSends = earlierSends;
  }

  get source(): Uint8Array {
    return this.run.source;
  }

  takeFirst(count: number): RunSlice {
    const first = new RunSlice(this.run, this.index, count, this.start, this.earlierSends);
    this.index += count;
    this.count -= count;
    this.start = first.end;
    return first;
  }

  toSendAgain(offset: number, count: number): RunSlice {
    const start = skipMessages(this.source, this.start, offset);
    return new RunSlice(this.run, this.index + offset, count, start, this.earlierSends + 1);
  }

  finish(result: SendFailure | undefined): void {
    this.run.finish(this.index, this.count, result);
  }
}

function skipMessages(source: Uint8Array, start: number, count: number): number {
  let at = start;
  for (let skipped = 0; skipped < count; skipped++) at = endOfMessage(source, at);
  return at;
}

/** `onResult` hears when all copies are finished, with the first failure if there was one. */
export function runOfCopies(
  message: Uint8Array,
  copies: number,
  onResult: (result: SendFailure | undefined) => void,
): MessageRun {
  const size = MESSAGE_ROOM + message.length;
  const source = Buffer.allocUnsafe(copies * size);
  for (let at = 0; at < source.length; at += size) {
    putUint32(source, at, size);
    source.set(message, at + MESSAGE_ROOM);
  }
  let unfinished = copies;
  let cause: SendFailure | undefined;
  function finish(_index: number, count: number, result: SendFailure | undefined): void {
    cause ??= result;
    unfinished -= count;
    if (unfinished === 0) onResult(cause);
  }
  return { source, start: 0, end: source.length, count: copies, largest: message.length, awaitsOutcome: true, finish };
}
