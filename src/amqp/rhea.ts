// The parts of rhea that we use, typed. Some are not in its public interface, so its version is pinned.
import type { EventEmitter } from 'node:events';
import { createRequire } from 'node:module';
import type { Socket } from 'node:net';

export interface Typed {
  readonly value: unknown;
  readonly descriptor?: Typed;
  readonly type: { readonly typecode: number };
}

export interface TypeReader {
  readonly position: number;
  read(): Typed;
  remaining(): number;
  read_n(count: number): Typed[];
  read_array_items(count: number, type: unknown): Typed[];
}

export interface Writer {
  readonly position: number;
  write(value: Typed): void;
  toBuffer(): Buffer;
}

type Wrapper<Value> = (value: Value) => Typed;

interface Types {
  Reader: { new (bytes: Buffer): TypeReader; prototype: TypeReader };
  Writer: new (scratch?: Buffer) => Writer;
  Map32: Wrapper<Typed[]>;
  wrap: Wrapper<unknown>;
  wrap_list: Wrapper<readonly unknown[]>;
  wrap_string: Wrapper<string>;
  wrap_symbol: Wrapper<string>;
  wrap_binary: Wrapper<Uint8Array>;
  wrap_int: Wrapper<number>;
  wrap_uint: Wrapper<number>;
  wrap_long: Wrapper<number>;
  wrap_double: Wrapper<number>;
  wrap_timestamp: Wrapper<number>;
  wrap_error: Wrapper<AmqpError>;
  wrap_described(value: unknown, descriptor: number): Typed;
  unwrap(value: unknown): unknown;
  is_string(value: Typed): boolean;
}

export interface AmqpError {
  readonly condition: string;
  readonly description?: string | undefined;
}

/** The fields of each session-level frame. An absent field reads as null or undefined. */
export interface Performatives {
  begin: { remote_channel?: number | null; next_outgoing_id: number; incoming_window: number; outgoing_window: number };
  attach: {
    name: string;
    handle: number;
    role: boolean;
    snd_settle_mode?: number | null;
    rcv_settle_mode?: number | null;
    source?: Typed | undefined;
    target?: Typed | undefined;
    initial_delivery_count?: number | null;
  };
  flow: {
    next_incoming_id?: number | null;
    incoming_window: number;
    next_outgoing_id: number;
    outgoing_window: number;
    handle?: number | null;
    delivery_count?: number | null;
    link_credit?: number | null;
    drain?: boolean | null;
    echo?: boolean | null;
  };
  transfer: {
    handle: number;
    delivery_id?: number | null;
    settled?: boolean | null;
    more?: boolean | null;
    aborted?: boolean | null;
  };
  disposition: { role: boolean; first: number; last?: number | null; settled?: boolean | null; state?: Typed };
  detach: { handle: number; closed?: boolean | null; error?: AmqpError | null | undefined };
  end: { error?: AmqpError | null };
}

export type FrameName = keyof Performatives;

export interface Frame<Name extends FrameName> {
  readonly channel: number;
  readonly performative: Performatives[Name];
  readonly payload?: Buffer;
}

type Frames = { [Name in FrameName]: (fields: Performatives[Name]) => unknown } & {
  amqp_frame(channel: number, performative: unknown): unknown;
  write_frame(frame: unknown): Buffer;
};

export type RheaConnection = EventEmitter & { [Name in FrameName as `on_${Name}`]: (frame: Frame<Name>) => void } & {
  /** The peer's limit. */
  readonly max_frame_size: number | null | undefined;
  /** The size of a frame that has only partly arrived. */
  readonly frame_size: number | undefined;
  readonly is_server: boolean;
  idle(): void;
  connect(): void;
  accept(socket: Socket): void;
  close(error?: AmqpError): void;
  /** Stops its timers. */
  eof(): void;
};

interface Container {
  create_container(options?: object): Container;
  create_connection(options: object): RheaConnection;
  sasl_server_mechanisms: {
    enable_plain(check: (username: string | null, password: string | null) => boolean): void;
    enable_anonymous(): void;
  };
}

const require = createRequire(import.meta.url);

export const rhea: Container = require('rhea');
export const types: Types = require('rhea/lib/types.js');
export const frames: Frames = require('rhea/lib/frames.js');

// rhea believes any element count, so a few bytes could make it allocate gigabytes.
const MAX_EMPTY_ELEMENTS = 256;
const { read_n, read_array_items } = types.Reader.prototype;

function checkedCount(reader: TypeReader, count: number): number {
  if (count > reader.remaining() + MAX_EMPTY_ELEMENTS) throw new RangeError(`impossible element count ${count}`);
  return count;
}

types.Reader.prototype.read_n = function (count) {
  return read_n.call(this, checkedCount(this, count));
};
types.Reader.prototype.read_array_items = function (count, type) {
  return read_array_items.call(this, checkedCount(this, count), type);
};

/** The fields of a described list, such as an outcome or a terminus. */
export function fieldsOf(described: Typed | undefined): readonly (Typed | undefined)[] {
  return Array.isArray(described?.value) ? described.value : [];
}
