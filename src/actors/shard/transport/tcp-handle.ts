import {
  type HandleReader,
  type Internals,
  internals,
  type StreamHandle,
  type TcpHandle,
} from '../../../util/node-internals.ts';
import { BaseTransport, lost, type TransportContext } from './base.ts';

/** A handle is only handed over where they exist. */
const node = internals as Internals;

/** A connection on its bare handle: no stream, no events, and no allocation to read or write. */
export class TcpHandleTransport extends BaseTransport implements HandleReader {
  readonly #handle: TcpHandle;
  readonly #fd: number;
  #output: StreamHandle;

  constructor(handle: TcpHandle, context: TransportContext) {
    super(context, node.peerOf(handle));
    this.#handle = this.#output = handle;
    this.#fd = handle.fd;
    node.readInto(handle, this);
    this.applyReading(true);
  }

  read(bytes: Buffer, size: number): void {
    if (this.isPastProxyHeader) {
      this.listener?.received(bytes, size);
      return;
    }
    const rest = this.skipProxyHeader(bytes.subarray(0, size));
    if (rest.length > 0) this.listener?.received(rest, rest.length);
  }

  /** What is written from now on goes through this. */
  protected layer(output: StreamHandle): void {
    this.#output = output;
  }

  protected writeNow(bytes: Buffer, start: number, end: number): number {
    return node.writeNow(this.#fd, bytes, start, end);
  }

  protected writeLater(bytes: Buffer, done: () => void): void {
    node.queueWrite(this.#output, bytes, (error) => (error ? this.#check(error) : done()));
  }

  protected applyReading(reading: boolean): void {
    this.#check(node.setReading(this.#handle, reading));
  }

  protected applyKeepAlive(idleSeconds: number, intervalSeconds: number, probes: number): void {
    this.#handle.setKeepAlive(true, idleSeconds, intervalSeconds, probes);
  }

  protected endOutput(): void {
    node.shutDown(this.#output, (error) => this.#check(error));
  }

  protected release(done?: () => void): void {
    this.#handle.close(done);
  }

  #check(error: string | undefined): void {
    if (error !== undefined) this.broken(lost(error));
  }
}
