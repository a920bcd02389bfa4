// The parts of rhea that we use, typed. Some are not in its public interface, so its version is pinned.

import type { EventEmitter } from 'node:events';
import { createRequire } from 'node:module';
import type { Socket } from 'node:net';
import { MAX_EMPTY_ELEMENTS } from './decoder.ts';
import type { AmqpError } from './outcome.ts';

export interface RheaTransport {
  readonly header_received: object | undefined;
  /** Returns how many bytes it has used. */
  read(bytes: Buffer): number;
}

export interface RheaConnection extends EventEmitter {
  readonly amqp_transport: RheaTransport;
  readonly local: { readonly open: { readonly idle_time_out: number | null | undefined } };
  readonly remote: { readonly open: { idle_time_out: number | null | undefined } };
  /** The peer's limits. */
  readonly max_frame_size: number | null | undefined;
  readonly channel_max: number | null | undefined;
  /** Those of the peer's open. */
  readonly properties: Readonly<Record<string, unknown>> | null | undefined;
  readonly offered_capabilities: string | readonly string[] | null | undefined;
  readonly desired_capabilities: string | readonly string[] | null | undefined;
  /** The size of a frame that has only partly arrived. */
  readonly frame_size: number | undefined;
  /** Input that is too short to have a size. */
  readonly previous_input: Buffer | null | undefined;
  readonly is_server: boolean;
  /** That of the peer's close. */
  readonly error: AmqpError | null | undefined;
  input(bytes: Buffer): void;
  idle(): void;
  connect(): void;
  accept(socket: Socket): void;
  close(error?: AmqpError): void;
  /** Stops its timers. */
  eof(): void;
}

interface RheaReader {
  remaining(): number;
  read_n(count: number): unknown;
  read_array_items(count: number, type: unknown): unknown;
}

interface Container {
  create_container(options?: object): Container;
  create_connection(options: object): RheaConnection;
  sasl_server_mechanisms: {
    enable_plain(check: (username: string | null, password: string | null) => boolean | Promise<boolean>): void;
    enable_anonymous(): void;
  };
}

const require = createRequire(import.meta.url);

export const rhea: Container = require('rhea');
const types: { Reader: { prototype: RheaReader } } = require('rhea/lib/types.js');

// rhea believes any element count, so a few bytes of a SASL frame could make it allocate gigabytes.
const { read_n, read_array_items } = types.Reader.prototype;

function checkedCount(reader: RheaReader, count: number): number {
  if (count > reader.remaining() + MAX_EMPTY_ELEMENTS) throw new RangeError(`impossible element count ${count}`);
  return count;
}

types.Reader.prototype.read_n = function (count) {
  return read_n.call(this, checkedCount(this, count));
};
types.Reader.prototype.read_array_items = function (count, type) {
  return read_array_items.call(this, checkedCount(this, count), type);
};
