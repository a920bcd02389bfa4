import { type HandleReader, type Internals, internals, type TcpHandle } from '../../../runtime/node-internals.ts';
import { BaseTransport, lost, type TransportContext } from './base.ts';

/** A handle is only handed over where they exist. */
const node = internals as Internals;

/** A plain connection on its bare handle: no stream, no events, and no allocation to read or write. */
export class TcpHandleTransport extends BaseTransport implements HandleReader {
  readonly #handle: TcpHandle;
  readonly #fd: number;
  /** Writes must queue behind any that the kernel had no room for. */
  #hasQueue = false;

  constructor(handle: TcpHandle, context: TransportContext) {
    super(context);
    this.#handle = handle;
    this.#fd = handle.fd;
    node.readInto(handle, this);
    this.applyReading(true);
  }

  read(bytes: Buffer, size: number): void {
    this.listener?.received(bytes, size);
  }

  protected get unsentBytes(): number {
    return this.#hasQueue ? this.#handle.writeQueueSize : 0;
  }

  protected send(bytes: Buffer, size: number): void {
    const sent = this.unsentBytes === 0 ? node.writeNow(this.#fd, bytes, size) : 0;
    if (sent < size) this.#queue(Buffer.from(bytes.subarray(sent, size)));
  }

  protected applyReading(reading: boolean): void {
    this.#check(node.setReading(this.#handle, reading));
  }

  protected endOutput(): void {
    node.shutDown(this.#handle, (error) => this.#check(error));
  }

  protected release(): void {
    this.#hasQueue = false;
    this.#handle.close();
  }

  #queue(bytes: Buffer): void {
    this.#hasQueue = true;
    node.queueWrite(this.#handle, bytes, (error) => (error ? this.#check(error) : this.onSent()));
    this.onQueued();
  }

  #check(error: string | undefined): void {
    if (error !== undefined) this.onBroken(lost(error));
  }
}
