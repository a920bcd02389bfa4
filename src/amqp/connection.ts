import type { Socket } from 'node:net';
import { failure, messageOf } from '../hono/failure.ts';
import { timerDelay } from '../util/timer-delay.ts';
import { FrameInput } from './frame-input.ts';
import { FrameOutput } from './frame-output.ts';
import { type AmqpError, describeError } from './outcome.ts';
import { type Product, productOf } from './peer-product.ts';
import type { End, Performative } from './performatives.ts';
import type { RheaConnection } from './rhea.ts';
import { AmqpSession, type LinkAcceptor, SessionError } from './session.ts';

/** As a server, and as a client, which needs many if the peer allows few links in each. */
const MAX_SESSIONS = { accepted: 256, begun: 4096 } as const;
const CLOSE_GRACE_MS = 500;
const MIN_FRAME_SIZE = 512;

export const SILENT = 'the peer has been silent for too long';

export interface ConnectionOptions {
  /** The largest frame and message that we take. */
  readonly maxFrameSize: number;
  readonly maxMessageSize: number;
  readonly acceptLink: LinkAcceptor;
  onOpen(): void;
  /** The peer has answered a session that we began. */
  onBegun?(session: AmqpSession): void;
  /** A session is over but the connection is not. Called just before its links hear of it. */
  onSessionEnd?(session: AmqpSession, cause: string, error: AmqpError | undefined): void;
  onWindow?(window: number): void;
  /** Called once, just before the links hear of it. */
  onEnd(cause: string, error?: AmqpError): void;
}

/**
 * One AMQP connection, from either side, never reconnected. rhea does SASL, open, close and
 * heartbeats; everything within a session is handed to `AmqpSession`.
 */
export class Connection {
  /** All three are known once the connection is open. */
  product: Product = 'other';
  capabilities: readonly string[] = [];
  peerFrameSize = MIN_FRAME_SIZE;
  readonly #rhea: RheaConnection;
  readonly #socket: Socket;
  readonly #options: ConnectionOptions;
  readonly #output: FrameOutput;
  readonly #sessions = new Map<number, AmqpSession>();
  readonly #byPeerChannel = new Map<number, AmqpSession>();
  #idleTimer: NodeJS.Timeout | undefined;
  #ended = false;

  /** Takes over a rhea connection that has just been given `socket`. */
  constructor(rhea: RheaConnection, socket: Socket, options: ConnectionOptions) {
    this.#rhea = rhea;
    this.#socket = socket;
    this.#options = options;
    this.#output = new FrameOutput(
      socket,
      () => {
        for (const session of this.#sessions.values()) session.flush();
      },
      () => this.#resume(),
    );
    this.#watchSocket();
    this.#watchRhea();
  }

  get maxSessions(): number {
    const { channel_max, is_server } = this.#rhea;
    return Math.min((channel_max ?? 0xffff) + 1, MAX_SESSIONS[is_server ? 'accepted' : 'begun']);
  }

  get hasFreeChannel(): boolean {
    return this.#sessions.size < this.maxSessions;
  }

  /** Only once the connection is open. */
  beginSession(peerChannel?: number): AmqpSession {
    let channel = 0;
    while (this.#sessions.has(channel)) channel++;
    if (channel >= this.maxSessions) throw new Error(`more than ${this.maxSessions} sessions`);
    const session = new AmqpSession(this.#output, channel, peerChannel, {
      ...this.#options,
      maxFrameSize: this.peerFrameSize,
    });
    this.#sessions.set(channel, session);
    return session;
  }

  /** Says goodbye, and resolves when the socket is gone. */
  async close(error?: AmqpError): Promise<void> {
    if (this.#socket.destroyed) return;
    const gone = new Promise((resolve) => this.#socket.once('close', resolve));
    this.#output.flush();
    this.#rhea.close(error);
    this.#end('closed by us');
    await gone;
  }

  flush(): void {
    this.#output.flush();
  }

  drop(cause: string): void {
    this.#socket.destroy();
    this.#end(cause);
  }

  /** The session that fills the socket again has its next turn last. */
  #resume(): void {
    if (!this.#output.hasRoom) return;
    for (const [channel, session] of this.#sessions) {
      session.resume();
      if (this.#output.hasRoom) continue;
      this.#sessions.delete(channel);
      this.#sessions.set(channel, session);
      return;
    }
  }

  #watchSocket(): void {
    const socket = this.#socket;
    socket.setNoDelay(true);
    socket.on('error', (error) => this.drop(describeSocketError(error)));
    socket.on('close', () => {
      this.#rhea.eof();
      this.#end('the peer closed the socket');
    });
    const input = new FrameInput(this.#rhea, this.#route);
    socket.removeAllListeners('data').on('data', (bytes: Buffer) => {
      this.#idleTimer?.refresh();
      try {
        input.receive(bytes);
      } catch (error) {
        this.drop(messageOf(error));
      }
      // rhea would collect a frame of any announced size.
      const size = this.#rhea.frame_size ?? 0;
      if (size > this.#options.maxFrameSize) this.drop(`the peer announced a frame of ${size} bytes`);
    });
  }

  #watchRhea(): void {
    const rhea = this.#rhea;
    // rhea's own timer is not set again after the second piece of a frame.
    rhea.idle = () => {};
    const idleMs = 2 * (rhea.local.open.idle_time_out ?? 0);
    if (idleMs > 0) this.#idleTimer = setTimeout(() => this.#dropIfSilent(), idleMs);
    rhea.on('connection_open', () => {
      // rhea sets its heartbeat timer from this.
      rhea.remote.open.idle_time_out &&= timerDelay(rhea.remote.open.idle_time_out);
      this.product = productOf(rhea.properties);
      this.capabilities = [rhea.offered_capabilities ?? []].flat();
      this.peerFrameSize = Math.max(MIN_FRAME_SIZE, rhea.max_frame_size ?? 2 ** 32 - 1);
      if (!this.#ended) this.#options.onOpen();
    });
    rhea.on('connection_close', (event: { error?: AmqpError }) => {
      // The event's copy lacks the details of a redirect, but only it tells of a failed login.
      const error = rhea.error ?? event.error;
      this.#end(error ? describeError(error) : 'the peer closed the connection', error);
    });
    rhea.on('protocol_error', (error: unknown) => this.drop(messageOf(error)));
    rhea.on('error', (error: unknown) => this.drop(messageOf(error)));
    // The socket's own events say the same; without a listener rhea would print it.
    rhea.on('disconnected', () => {});
  }

  readonly #route = (channel: number, frame: Performative, payload: Buffer | undefined): void => {
    if (this.#ended) return;
    if (frame.kind === 'begin') this.#byPeerChannel.set(channel, this.#sessionFor(channel, frame.remoteChannel));
    const session = this.#byPeerChannel.get(channel);
    if (session === undefined) throw new Error(`no session has the channel ${channel}`);
    if (frame.kind === 'end') this.#endedByPeer(session, channel, frame.error);
    // Until the peer has seen our end, it may still send.
    else if (!session.hasEnded) this.#receive(session, frame, payload);
    if (frame.kind === 'begin' && frame.remoteChannel !== undefined) this.#options.onBegun?.(session);
  };

  #sessionFor(peerChannel: number, answered: number | undefined): AmqpSession {
    const session = answered === undefined ? this.beginSession(peerChannel) : this.#sessions.get(answered);
    if (session === undefined) throw new Error(`a begin answers the unused channel ${answered}`);
    return session;
  }

  #receive(session: AmqpSession, frame: Exclude<Performative, End>, payload: Buffer | undefined): void {
    try {
      session.receive(frame, payload);
    } catch (thrown) {
      if (!(thrown instanceof SessionError)) throw thrown;
      const error = { condition: thrown.condition, description: thrown.message };
      this.#writeEnd(session, error);
      this.#endSession(session, `the peer broke a rule of the session (${describeError(error)})`, undefined);
    }
  }

  #endedByPeer(session: AmqpSession, channel: number, error: AmqpError | undefined): void {
    this.#byPeerChannel.delete(channel);
    this.#sessions.delete(session.channel);
    if (session.hasEnded) return;
    this.#writeEnd(session, undefined);
    this.#endSession(session, `the peer ended the session${error ? ` (${describeError(error)})` : ''}`, error);
  }

  #writeEnd(session: AmqpSession, error: AmqpError | undefined): void {
    session.stop();
    this.#output.write(session.channel, { kind: 'end', error });
  }

  #endSession(session: AmqpSession, cause: string, error: AmqpError | undefined): void {
    this.#options.onSessionEnd?.(session, cause, error);
    session.end(failure('network-unavailable', cause));
  }

  /** Timers run before input is read, so the silence may be a stall of this thread. */
  #dropIfSilent(): void {
    const { bytesRead } = this.#socket;
    setImmediate(() => this.#socket.bytesRead === bytesRead && this.drop(SILENT));
  }

  #end(cause: string, error?: AmqpError): void {
    if (this.#ended) return;
    this.#ended = true;
    clearTimeout(this.#idleTimer);
    if (!this.#socket.destroyed) {
      const timer = setTimeout(() => this.#socket.destroy(), CLOSE_GRACE_MS);
      this.#socket.once('close', () => clearTimeout(timer));
    }
    this.#options.onEnd(cause, error);
    for (const session of this.#sessions.values()) session.end(failure('network-unavailable', cause));
  }
}

/** A host with several addresses fails with an AggregateError that has no message. */
function describeSocketError(error: NodeJS.ErrnoException): string {
  return error.message || error.code || 'the socket failed';
}
