// The frames within a session: the fields that we use, and their places on the wire.
import { Decoder, Encoded, fieldsOf } from './decoder.ts';
import type { Encoder } from './encoder.ts';
import {
  type AmqpError,
  decodeError,
  decodeSettlement,
  encodeError,
  encodeSettlement,
  RELEASED,
  type Settlement,
} from './outcome.ts';

/** In all of them, `role` is true for the receiver. */
export interface Begin {
  readonly kind: 'begin';
  readonly remoteChannel: number | undefined;
  readonly nextOutgoingId: number;
  readonly incomingWindow: number;
  /** The peer's. We set no limit. */
  readonly handleMax?: number | undefined;
}

export interface OwnTerminus {
  readonly address?: string | undefined;
  readonly durable?: boolean | undefined;
  readonly capability?: string | undefined;
}

/** Ours, one as the peer wrote it, or undefined for none. */
export type Terminus = OwnTerminus | Encoded | undefined;

export interface Attach {
  readonly kind: 'attach';
  readonly name: string;
  readonly handle: number;
  readonly role: boolean;
  readonly senderSettleMode: number | undefined;
  /** The peer's. We always settle first. */
  readonly settlesSecond?: boolean;
  readonly source: Terminus;
  readonly target: Terminus;
  readonly initialDeliveryCount: number | undefined;
  readonly maxMessageSize: number | undefined;
  /** Ours only: the link is one of a pair. */
  readonly isPaired?: boolean;
}

export interface Flow {
  readonly kind: 'flow';
  readonly nextIncomingId: number | undefined;
  readonly incomingWindow: number;
  readonly nextOutgoingId: number;
  readonly handle: number | undefined;
  readonly deliveryCount: number | undefined;
  readonly linkCredit: number | undefined;
  readonly drain: boolean;
  readonly echo: boolean;
}

export interface Transfer {
  readonly kind: 'transfer';
  readonly handle: number;
  readonly deliveryId: number;
  readonly settled: boolean;
  readonly more: boolean;
  readonly aborted: boolean;
}

export interface Disposition {
  readonly kind: 'disposition';
  readonly role: boolean;
  readonly first: number;
  readonly last: number;
  readonly settled: boolean;
  /** Undefined for a state that is not final. */
  readonly state: Settlement | undefined;
}

export interface Detach {
  readonly kind: 'detach';
  readonly handle: number;
  readonly closed: boolean;
  readonly error: AmqpError | undefined;
}

export interface End {
  readonly kind: 'end';
  readonly error: AmqpError | undefined;
}

/** Transfers are written by `FrameOutput`, from a template. */
export type OutgoingPerformative = Begin | Attach | Flow | Disposition | Detach | End;
export type Performative = OutgoingPerformative | Transfer;

/** Link credit is the only limit that we put on a peer. */
export const UNLIMITED_WINDOW = 2 ** 31 - 1;

const CODE = { begin: 0x11, attach: 0x12, flow: 0x13, transfer: 0x14, disposition: 0x15, detach: 0x16, end: 0x17 };
const SOURCE = 0x28;
const TARGET = 0x29;
const SETTLE_FIRST = 0;
const SETTLE_SECOND = 1;
const DURABLE_CONFIGURATION = 1;
/** A source that names none allows only `accepted`. Qpid Broker-J then closes the link where it would reject. */
const OUTCOMES = symbols(['accepted', 'rejected', 'released', 'modified'].map((name) => `amqp:${name}:list`));

/** Undefined for a frame that does not belong to a session, such as open and close. */
export function decodePerformative(decoder: Decoder): Performative | undefined {
  const performative = readPerformative(decoder.descriptor(), decoder.beginFields());
  decoder.endFields();
  return performative;
}

/** The order of the properties is that of the fields. */
function readPerformative(code: unknown, list: Decoder): Performative | undefined {
  switch (code) {
    case CODE.transfer:
      return {
        kind: 'transfer',
        handle: required(list.field()),
        deliveryId: optional(list.field()) ?? 0,
        settled: list.skipFields(2).field() === true,
        more: list.field() === true,
        aborted: list.skipFields(3).field() === true,
      };
    case CODE.disposition: {
      const role = list.field() === true;
      const first = required(list.field());
      const last = required(list.field() ?? first);
      return {
        kind: 'disposition',
        role,
        first,
        last,
        settled: list.field() === true,
        state: decodeSettlement(list.field()),
      };
    }
    case CODE.flow:
      return {
        kind: 'flow',
        nextIncomingId: optional(list.field()),
        incomingWindow: required(list.field()),
        nextOutgoingId: optional(list.field()) ?? 0,
        handle: optional(list.skipFields(1).field()),
        deliveryCount: optional(list.field()),
        linkCredit: optional(list.field()),
        drain: list.skipFields(1).field() === true,
        echo: list.field() === true,
      };
    case CODE.attach:
      return {
        kind: 'attach',
        name: String(list.field()),
        handle: required(list.field()),
        role: list.field() === true,
        senderSettleMode: optional(list.field()),
        settlesSecond: list.field() === SETTLE_SECOND,
        source: list.encodedField(),
        target: list.encodedField(),
        initialDeliveryCount: optional(list.skipFields(2).field()),
        maxMessageSize: optional(list.field()) || undefined,
      };
    case CODE.detach:
      return {
        kind: 'detach',
        handle: required(list.field()),
        closed: list.field() === true,
        error: decodeError(list.field()),
      };
    case CODE.begin:
      return {
        kind: 'begin',
        remoteChannel: optional(list.field()),
        nextOutgoingId: required(list.field()),
        incomingWindow: required(list.field()),
        handleMax: optional(list.skipFields(1).field()),
      };
    case CODE.end:
      return { kind: 'end', error: decodeError(list.field()) };
    default:
      return undefined;
  }
}

export function encodePerformative(encoder: Encoder, frame: OutgoingPerformative): void {
  const list = encoder.beginList(CODE[frame.kind]);
  switch (frame.kind) {
    case 'begin':
      encoder.ushort(frame.remoteChannel).uint(frame.nextOutgoingId).uint(frame.incomingWindow).uint(UNLIMITED_WINDOW);
      encoder.end(list, 4);
      return;
    case 'attach':
      encoder
        .value(frame.name)
        .uint(frame.handle)
        .boolean(frame.role)
        .ubyte(frame.senderSettleMode)
        .ubyte(SETTLE_FIRST);
      encodeTerminus(encoder, SOURCE, frame.source);
      encodeTerminus(encoder, TARGET, frame.target);
      encoder.null(2).uint(frame.initialDeliveryCount).ulong(frame.maxMessageSize);
      if (frame.isPaired) encoder.null(2).map({ paired: true }, 'symbol');
      encoder.end(list, frame.isPaired ? 14 : 11);
      return;
    case 'flow':
      encoder.uint(frame.nextIncomingId).uint(frame.incomingWindow).uint(frame.nextOutgoingId).uint(UNLIMITED_WINDOW);
      encoder.uint(frame.handle).uint(frame.deliveryCount).uint(frame.linkCredit).null();
      encoder.boolean(frame.drain).boolean(frame.echo).end(list, 10);
      return;
    case 'disposition':
      encoder.boolean(frame.role).uint(frame.first).uint(frame.last).boolean(frame.settled);
      encodeSettlement(encoder, frame.state).end(list, 5);
      return;
    case 'detach':
      encodeError(encoder.uint(frame.handle).boolean(frame.closed), frame.error).end(list, 3);
      return;
    case 'end':
      encodeError(encoder, frame.error).end(list, 1);
  }
}

/** Of a terminus that the peer wrote. Empty if it names none. */
export function addressOf(terminus: Terminus): string {
  const [address] = terminus instanceof Encoded ? fieldsOf(new Decoder(terminus.bytes).value()) : [];
  return typeof address === 'string' ? address : '';
}

function encodeTerminus(encoder: Encoder, code: number, terminus: Terminus): void {
  if (terminus === undefined || terminus instanceof Encoded) {
    encoder.value(terminus);
    return;
  }
  const { address, durable, capability } = terminus;
  const list = encoder.beginList(code);
  encoder.value(address).uint(durable ? DURABLE_CONFIGURATION : undefined);
  encoder.null(4);
  if (code === SOURCE) encodeSettlement(encoder.null(2), RELEASED).value(OUTCOMES);
  encoder.value(capability && symbols([capability])).end(list, code === SOURCE ? 11 : 7);
}

/** A short array of short symbols. */
function symbols(names: readonly string[]): Encoded {
  const items = names.flatMap((name) => [name.length, ...Buffer.from(name)]);
  return new Encoded(Buffer.from([0xe0, items.length + 2, names.length, 0xa3, ...items]));
}

function optional(field: unknown): number | undefined {
  return typeof field === 'number' ? field : undefined;
}

function required(field: unknown): number {
  if (typeof field !== 'number') throw new RangeError('a frame lacks a number that it must have');
  return field;
}
