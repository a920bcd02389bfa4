import { writeSync } from 'node:fs';
import { getSystemErrorName } from 'node:util';
import { streamBinding, type TcpHandle } from '../../../mailboxes/shard.ts';
import { BaseTransport, lost, type TransportContext } from './base.ts';

const binding = streamBinding as NonNullable<typeof streamBinding>;

/** Every plain connection of this thread reads into the same buffer, and is done with it before the next read. */
const readBuffer = Buffer.allocUnsafeSlow(32 * 1024);

interface OwnedHandle extends TcpHandle {
  transport: TcpHandleTransport;
}

function onRead(this: TcpHandle): void {
  (this as OwnedHandle).transport.read(binding.streamBaseState[binding.kReadBytesOrError] as number);
}

/** A plain connection on its bare handle: no stream, no events, and no allocation to read or write. */
export class TcpHandleTransport extends BaseTransport {
  readonly #handle: TcpHandle;
  readonly #fd: number;
  /** Writes must queue behind any that the kernel had no room for. */
  #hasQueue = false;

  constructor(handle: TcpHandle, context: TransportContext) {
    super(context);
    this.#handle = handle;
    this.#fd = handle.fd;
    (handle as OwnedHandle).transport = this;
    handle.onread = onRead;
    handle.useUserBuffer(readBuffer);
    this.applyReading(true);
  }

  /** `size` is negative for the end of input and for an error. */
  read(size: number): void {
    if (size > 0) this.listener?.received(readBuffer, size);
    else if (size < 0 && getSystemErrorName(size) === 'EOF') this.onEnd();
    else this.#check(size);
  }

  protected get unsentBytes(): number {
    return this.#hasQueue ? this.#handle.writeQueueSize : 0;
  }

  protected send(bytes: Buffer, size: number): void {
    let sent = 0;
    try {
      if (this.unsentBytes === 0) sent = writeSync(this.#fd, bytes, 0, size);
    } catch {
      // Either there is no room or the socket has failed. The queued write finds out which.
    }
    if (sent === size) return;
    const request = new binding.WriteWrap();
    request.buffer = Buffer.from(bytes.subarray(sent, size));
    request.oncomplete = (status) => (status < 0 ? this.#check(status) : this.onSent());
    this.#hasQueue = true;
    this.#check(this.#handle.writeBuffer(request, request.buffer));
    this.onQueued();
  }

  protected applyReading(reading: boolean): void {
    this.#check(reading ? this.#handle.readStart() : this.#handle.readStop());
  }

  protected endOutput(): void {
    const request = new binding.ShutdownWrap();
    request.oncomplete = (status) => this.#check(status);
    this.#check(this.#handle.shutdown(request));
  }

  protected release(): void {
    this.#hasQueue = false;
    this.#handle.close();
  }

  #check(status: number): void {
    if (status < 0) this.onBroken(lost(getSystemErrorName(status)));
  }
}
