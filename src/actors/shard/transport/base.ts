import { type Failure, failure, isFailure } from '../../../hono/failure.ts';
import type { Refusal } from '../../../mailboxes/registry.ts';
import type { Scheme } from '../../../mailboxes/shard.ts';
import { type PeerAddress, printPeer } from '../../../util/peer-address.ts';
import { Queue } from '../../../util/queue.ts';
import type { LoginProof, Transport, TransportListener } from '../session/transport.ts';
import type { Output, Sink } from './output.ts';
import { beginsWithProxyHeader, readProxyHeader } from './proxy-header.ts';

/** Unsent bytes, beyond what the kernel holds, at which a client counts as being behind. */
const CONGESTED_AT_BYTES = 32 * 1024;
/** Node reports only the end of a write. In pieces, a large packet shows that its reader is making progress. */
const PIECE_BYTES = 64 * 1024;
/** Closing a socket with unread input resets it, and the client may lose our last packets. So we read on a while. */
const LINGER_MS = 2000;
const KEEPALIVE_PROBES = 5;
const UNTRUSTED_PROXY = failure('proxy-not-trusted', 'this address may not send a PROXY header');
const NOTHING = Buffer.alloc(0);

export const NO_PROOF: LoginProof = { certificates: [], serverName: undefined };

/** What a shard's transports share. */
export interface TransportContext {
  readonly output: Output;
  /** Closed transports whose sockets are still open. */
  readonly lingering: Map<BaseTransport, NodeJS.Timeout>;
  /** 0: none. */
  readonly tcpKeepAliveMs: number;
  isProxy(host: string): boolean;
  socketClosed(): void;
}

/** The life of a connection's socket, whatever kind it is. */
export abstract class BaseTransport implements Transport, Sink {
  congested = false;
  holdsInput = false;
  listener: TransportListener | undefined = undefined;
  /** Behind a load balancer, it is the balancer's own until the PROXY header has come. */
  address: string | undefined;
  readonly #context: TransportContext;
  #state: 'open' | 'closing' | 'gone' = 'open';
  /** A buffer is the part of a PROXY header that has come. */
  #proxyHeader: Buffer | 'forbidden' | 'past';
  /** Set while a write is under way: what is to follow it. */
  #unsent: Queue<Buffer> | undefined = undefined;
  #unsentBytes = 0;
  #reading = true;
  #inputEnded = false;

  constructor(context: TransportContext, peer: PeerAddress | undefined) {
    this.#context = context;
    this.address = peer && printPeer(peer);
    this.#proxyHeader = peer && context.isProxy(peer.host) ? NOTHING : 'forbidden';
  }

  /** Returns how much the socket took at once. */
  protected abstract writeNow(bytes: Buffer, start: number, end: number): number;
  /** `done` is never called within this call. */
  protected abstract writeLater(bytes: Buffer, done: () => void): void;
  protected abstract applyReading(reading: boolean): void;
  protected abstract applyKeepAlive(idleSeconds: number, intervalSeconds: number, probes: number): void;
  protected abstract endOutput(): void;
  protected abstract release(): void;

  get scheme(): Scheme {
    return 'mqtt';
  }

  get cipherSuite(): string | undefined {
    return undefined;
  }

  takeProof(): LoginProof {
    return NO_PROOF;
  }

  /** MQTT's keep-alive finds a client that has vanished, and TCP's probes would only wake one that sleeps. */
  opened(keepAliveSeconds: number): void {
    const idleSeconds = Math.ceil(this.#context.tcpKeepAliveMs / 1000);
    if (keepAliveSeconds > 0 || idleSeconds === 0 || this.#state !== 'open') return;
    this.applyKeepAlive(idleSeconds, Math.ceil(idleSeconds / KEEPALIVE_PROBES), KEEPALIVE_PROBES);
  }

  write(packet: Uint8Array): void {
    this.#context.output.write(this, packet);
  }

  writePuback(packetId: number): void {
    this.#context.output.writePuback(this, packetId);
  }

  transmit(bytes: Buffer, start: number, end: number): void {
    if (this.#state !== 'open') return;
    const sent = this.#unsent === undefined ? this.writeNow(bytes, start, end) : 0;
    if (start + sent < end) this.#queue(Buffer.from(bytes.subarray(start + sent, end)));
  }

  setReading(reading: boolean): void {
    if (reading === this.#reading || this.#state === 'gone' || this.#inputEnded) return;
    this.#reading = reading;
    this.applyReading(reading);
  }

  close(): void {
    this.#context.output.flush();
    this.listener = undefined;
    if (this.#state !== 'open') return;
    this.#state = 'closing';
    this.#context.lingering.set(
      this,
      setTimeout(() => this.destroy(), LINGER_MS),
    );
    this.setReading(true);
    if (this.#unsent === undefined) this.#finishOutput();
  }

  destroy(): void {
    if (this.#state === 'gone') return;
    this.#state = 'gone';
    this.congested = false;
    this.#unsent = undefined;
    clearTimeout(this.#context.lingering.get(this));
    this.#context.lingering.delete(this);
    this.release();
    this.#context.socketClosed();
  }

  /** `EOF`, or the name of an error. */
  readEnded(code: string): void {
    if (code !== 'EOF') {
      this.broken(lost(code));
      return;
    }
    this.#inputEnded = true;
    if (this.#state === 'closing' && this.#unsent === undefined) this.destroy();
    this.listener?.inputEnded();
  }

  broken(cause: Refusal): void {
    if (this.#state === 'gone') return;
    this.destroy();
    // A write can fail in the middle of another session's turn.
    process.nextTick(() => this.listener?.broken(cause));
  }

  protected get isPastProxyHeader(): boolean {
    return this.#proxyHeader === 'past';
  }

  /** Takes the first reads of a socket, and returns the part that is the client's own. */
  protected skipProxyHeader(bytes: Buffer): Buffer {
    const before = this.#proxyHeader;
    if (this.listener === undefined) return NOTHING;
    this.#proxyHeader = 'past';
    if (before === 'past' || (before === 'forbidden' && !beginsWithProxyHeader(bytes))) return bytes;
    if (before === 'forbidden') {
      // A balancer's health check may reset its connection before we could learn the address.
      this.listener.finish(this.address === undefined ? lost('ECONNRESET') : UNTRUSTED_PROXY);
      return NOTHING;
    }
    const all = Buffer.concat([before, bytes]);
    const header = readProxyHeader(all);
    if (header === undefined) this.#proxyHeader = all;
    else if (isFailure(header)) this.listener.finish(header);
    else if (header.source !== undefined) this.address = printPeer(header.source);
    return header === undefined || isFailure(header) ? NOTHING : all.subarray(header.size);
  }

  #queue(bytes: Buffer): void {
    const isIdle = this.#unsent === undefined;
    this.#unsent ??= new Queue();
    for (let at = 0; at < bytes.length; at += PIECE_BYTES) this.#unsent.push(bytes.subarray(at, at + PIECE_BYTES));
    this.#unsentBytes += bytes.length;
    if (!this.congested && this.#unsentBytes >= CONGESTED_AT_BYTES) {
      this.congested = true;
      this.listener?.outputMoved();
    }
    if (isIdle) this.#writePiece(this.#unsent);
  }

  #writePiece(unsent: Queue<Buffer>): void {
    const parts: Buffer[] = [];
    let size = 0;
    for (; size < PIECE_BYTES && unsent.length > 0; size += (parts.at(-1) as Buffer).length) {
      parts.push(unsent.shift() as Buffer);
    }
    this.writeLater(parts.length === 1 ? (parts[0] as Buffer) : Buffer.concat(parts), () => this.#written(size));
  }

  #written(size: number): void {
    const unsent = this.#unsent;
    if (unsent === undefined) return;
    this.#unsentBytes -= size;
    if (this.congested) this.listener?.outputMoved();
    if (unsent.length > 0) {
      this.#writePiece(unsent);
      return;
    }
    this.#unsent = undefined;
    if (this.#state === 'closing') this.#finishOutput();
    if (!this.congested) return;
    this.congested = false;
    this.listener?.uncongested();
  }

  #finishOutput(): void {
    if (this.#inputEnded) this.destroy();
    else this.endOutput();
  }
}

export function lost(code: string | undefined): Failure {
  return failure('connection-lost', `the socket failed (${code})`);
}
