import type { Socket } from 'node:net';
import type { Failure } from '../../../hono/failure.ts';
import { BaseTransport, lost, type TransportContext } from './base.ts';

/** A connection on one of Node's streams. It is read once `use` has been called. */
export class StreamTransport extends BaseTransport {
  protected socket: Socket;

  constructor(socket: Socket, context: TransportContext) {
    super(context);
    this.socket = socket;
  }

  /** The socket itself, or one that is layered on it. */
  use(socket: Socket): this {
    this.socket = socket;
    socket.on('data', (bytes: Buffer) => this.listener?.received(bytes, bytes.length));
    socket.on('end', () => this.onEnd());
    socket.on('error', (error) => this.failed(error));
    socket.on('close', () => this.closed());
    socket.resume();
    return this;
  }

  failed(error: NodeJS.ErrnoException): void {
    this.onBroken(this.explain(error));
  }

  closed(): void {
    this.onBroken(lost('closed'));
  }

  protected explain(error: NodeJS.ErrnoException): Failure {
    return lost(error.code);
  }

  protected get unsentBytes(): number {
    return this.socket.writableLength;
  }

  protected send(bytes: Buffer, size: number): void {
    this.socket.write(Buffer.from(bytes.subarray(0, size)), () => this.onSent());
    this.onQueued();
  }

  protected applyReading(reading: boolean): void {
    if (reading) this.socket.resume();
    else this.socket.pause();
  }

  protected endOutput(): void {
    this.socket.end();
  }

  protected release(): void {
    this.socket.destroy();
  }
}
