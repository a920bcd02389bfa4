import { type Failure, failure } from '../../../hono/failure.ts';
import type { Transport, TransportListener } from '../session/ports.ts';
import type { Output, Sink } from './output.ts';

/** Unsent bytes, beyond what the kernel holds, at which a client counts as not reading. */
const CONGESTED_AT_BYTES = 32 * 1024;
/** Closing a socket with unread input resets it, and the client may lose our last packets. So we read on a while. */
const LINGER_MS = 2000;
const NO_PROOF = { certificates: [], serverName: undefined };

/** What a shard's transports share. */
export interface TransportContext {
  readonly output: Output;
  /** Closed transports whose sockets are still open. */
  readonly lingering: Map<BaseTransport, NodeJS.Timeout>;
  socketClosed(): void;
}

/** The life of a connection's socket, whatever kind it is. */
export abstract class BaseTransport implements Transport, Sink {
  congested = false;
  listener: TransportListener | undefined = undefined;
  protected readonly context: TransportContext;
  #state: 'open' | 'closing' | 'gone' = 'open';
  #reading = true;
  #inputEnded = false;

  constructor(context: TransportContext) {
    this.context = context;
  }

  protected abstract get unsentBytes(): number;
  protected abstract send(bytes: Buffer, size: number): void;
  protected abstract applyReading(reading: boolean): void;
  protected abstract endOutput(): void;
  protected abstract release(): void;

  get cipherSuite(): string | undefined {
    return undefined;
  }

  write(packet: Uint8Array): void {
    this.context.output.write(this, packet);
  }

  writePuback(packetId: number): void {
    this.context.output.writePuback(this, packetId);
  }

  transmit(bytes: Buffer, size: number): void {
    if (this.#state === 'open') this.send(bytes, size);
  }

  setReading(reading: boolean): void {
    if (reading === this.#reading || this.#state === 'gone' || this.#inputEnded) return;
    this.#reading = reading;
    this.applyReading(reading);
  }

  tlsProof(): ReturnType<Transport['tlsProof']> {
    return NO_PROOF;
  }

  close(): void {
    this.context.output.flush();
    this.listener = undefined;
    if (this.#state !== 'open') return;
    this.#state = 'closing';
    if (this.#inputEnded && this.unsentBytes === 0) {
      this.destroy();
      return;
    }
    this.context.lingering.set(
      this,
      setTimeout(() => this.destroy(), LINGER_MS),
    );
    this.setReading(true);
    this.endOutput();
  }

  destroy(): void {
    if (this.#state === 'gone') return;
    this.#state = 'gone';
    this.congested = false;
    clearTimeout(this.context.lingering.get(this));
    this.context.lingering.delete(this);
    this.release();
    this.context.socketClosed();
  }

  /** `EOF`, or the name of an error. */
  readEnded(code: string): void {
    if (code === 'EOF') this.onEnd();
    else this.onBroken(lost(code));
  }

  protected onEnd(): void {
    this.#inputEnded = true;
    if (this.#state === 'closing' && this.unsentBytes === 0) this.destroy();
    this.listener?.inputEnded();
  }

  protected onQueued(): void {
    if (this.unsentBytes >= CONGESTED_AT_BYTES) this.congested = true;
  }

  protected onSent(): void {
    if (this.#state === 'gone' || this.unsentBytes > 0) return;
    if (this.#state === 'closing' && this.#inputEnded) this.destroy();
    if (!this.congested) return;
    this.congested = false;
    this.listener?.uncongested();
  }

  protected onBroken(cause: Failure): void {
    if (this.#state === 'gone') return;
    this.destroy();
    // A write can fail in the middle of another session's turn.
    process.nextTick(() => this.listener?.broken(cause));
  }
}

export function lost(code: string | undefined): Failure {
  return failure('connection-lost', `the socket failed (${code})`);
}
