import type { Socket } from 'node:net';
import type { Failure } from '../../../hono/failure.ts';
import { BaseTransport, lost, type TransportContext } from './base.ts';

/** A connection on one of Node's streams. */
export class StreamTransport<Stream extends Socket = Socket> extends BaseTransport {
  protected readonly socket: Stream;

  constructor(socket: Stream, context: TransportContext) {
    super(context);
    this.socket = socket;
    socket.on('data', (bytes: Buffer) => this.listener?.received(bytes, bytes.length));
    socket.on('end', () => this.onEnd());
    socket.on('error', (error) => this.onBroken(this.explain(error)));
    socket.on('close', () => this.onBroken(lost('closed')));
    socket.resume();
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
