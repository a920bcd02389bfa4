import type * as Base from '../../src/actors/shard/transport/base.ts';

// The adapter runs from the build, so its class must come from there too.
const BUILT = new URL('../../dist/src/actors/shard/transport/base.js', import.meta.url);
const { BaseTransport }: typeof Base = await import(BUILT.href);

/** The other end of all of a shard's connections. */
export interface DeviceSide {
  /** Whole packets, valid only during the call. */
  received(transport: MemoryTransport, bytes: Buffer, start: number, end: number): void;
  closed(transport: MemoryTransport): void;
}

/** A connection without a socket. It holds as little as it can, since it counts as the adapter's memory. */
export class MemoryTransport extends BaseTransport {
  readonly deviceIndex: number;
  readonly #devices: DeviceSide;
  /** What a socket's buffer would hold. Set only while the session does not read. */
  #unread: Buffer[] | undefined;

  constructor(context: Base.TransportContext, devices: DeviceSide, deviceIndex: number) {
    super(context, { host: '127.0.0.1', port: deviceIndex });
    this.#devices = devices;
    this.deviceIndex = deviceIndex;
  }

  fromDevice(bytes: Buffer): void {
    if (this.#unread === undefined) this.listener?.received(bytes, bytes.length);
    else this.#unread.push(Buffer.from(bytes));
  }

  protected writeNow(bytes: Buffer, start: number, end: number): number {
    this.#devices.received(this, bytes, start, end);
    return end - start;
  }

  protected writeLater(): void {
    throw new Error('every write is taken at once');
  }

  protected applyKeepAlive(): void {}

  protected applyReading(reading: boolean): void {
    const unread = this.#unread;
    this.#unread = reading ? undefined : [];
    // A socket never delivers within the call that resumes it.
    if (reading && unread?.length) setImmediate(() => this.fromDevice(Buffer.concat(unread)));
  }

  protected endOutput(): void {
    this.#devices.closed(this);
  }

  protected release(): void {
    this.#devices.closed(this);
  }
}
