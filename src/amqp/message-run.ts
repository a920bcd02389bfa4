import { getUint32, putUint32 } from '../util/byte-writer.ts';
import { TRANSFER_OVERHEAD } from './frame-output.ts';
import type { SendFailure } from './outcome.ts';

/** The room before each message of a run. It begins with the size of both, and its copy becomes a transfer's header. */
export const MESSAGE_ROOM = TRANSFER_OVERHEAD;

/** Encoded messages for one address that lie one after another. They travel together, with no object for each. */
export interface MessageRun {
  readonly source: Uint8Array;
  /** Where the first message's room begins. */
  readonly start: number;
  readonly end: number;
  readonly count: number;
  /** The size of the largest message. */
  readonly largest: number;
  /** If false, a message is finished as soon as it is sent. */
  readonly awaitsOutcome: boolean;
  /** For `count` messages, from the one with this index. Each is finished once, and the last ends the loan of `source`. */
  finish(index: number, count: number, result: SendFailure | undefined): void;
}

/** The end of the message whose room begins at `at`. */
export function endOfMessage(source: Uint8Array, at: number): number {
  return at + getUint32(source, at);
}

export function runOfOne(message: Uint8Array, onResult: (result: SendFailure | undefined) => void): MessageRun {
  const source = Buffer.allocUnsafe(MESSAGE_ROOM + message.length);
  putUint32(source, 0, source.length);
  source.set(message, MESSAGE_ROOM);
  const finish: MessageRun['finish'] = (_index, _count, result) => onResult(result);
  return { source, start: 0, end: source.length, count: 1, largest: message.length, awaitsOutcome: true, finish };
}
