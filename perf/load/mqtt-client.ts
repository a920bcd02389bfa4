// The least of MQTT that makes load. A full client would cost several times what the servers do.
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { connect as connectTls, type SecureContext, type TLSSocket } from 'node:tls';
import mqttPacket, { type Packet } from 'mqtt-packet';
import type { Login } from '../workloads.ts';

export const PACKET = { connack: 2, publish: 3, puback: 4, suback: 9, pingresp: 13 } as const;

const KEEP_ALIVE_SECONDS = 600;
const ANSWER_TIMEOUT_MS = 60_000;
const READ_BUFFER = Buffer.allocUnsafeSlow(256 * 1024);

export interface Endpoint {
  readonly port: number;
  /** Set for TLS. */
  readonly trust?: SecureContext;
  /** A TLS session that the server must resume. */
  readonly session?: Buffer | undefined;
  /** Unset: MQTT 3.1.1. */
  readonly mqtt5?: boolean;
}

export interface PacketHandler {
  /** The packet's body lies from `start` to `end`. `bytes` are valid only during the call. */
  packet(firstByte: number, bytes: Buffer, start: number, end: number): void;
  /** After all packets of one read. */
  flush?(): void;
}

export class MqttClient {
  readonly id: string;
  handler: PacketHandler | undefined;
  /** Why the connection has ended, once it has. */
  ending: string | undefined;
  readonly #socket: Socket;
  readonly #protocolVersion: 4 | 5;
  #partial: Buffer | undefined;
  #onEnd: (() => void) | undefined;

  static async connect(endpoint: Endpoint, clientId: string, { username, password }: Login): Promise<MqttClient> {
    const client = new MqttClient(endpoint, clientId);
    const login = { clientId, username, password: Buffer.from(password), protocolVersion: client.#protocolVersion };
    try {
      const code = await client.#ask({ cmd: 'connect', keepalive: KEEP_ALIVE_SECONDS, ...login }, PACKET.connack);
      if (code !== 0) throw new Error(`CONNACK ${code}`);
      if (endpoint.session && !(client.#socket as TLSSocket).isSessionReused()) throw new Error('a full handshake');
    } catch (error) {
      client.close();
      throw error;
    }
    return client;
  }

  private constructor({ port, trust, session, mqtt5 }: Endpoint, id: string) {
    this.id = id;
    this.#protocolVersion = mqtt5 ? 5 : 4;
    const onread = { buffer: READ_BUFFER, callback: (length: number) => this.#read(READ_BUFFER.subarray(0, length)) };
    const options = { host: '127.0.0.1', port, onread };
    this.#socket = trust
      ? connectTls({ ...options, secureContext: trust, servername: 'localhost', session })
      : connect(options);
    this.#socket.setNoDelay(true);
    const end = (cause: string): void => {
      this.ending ??= cause;
      this.#onEnd?.();
    };
    this.#socket.on('error', (error) => end(error.message)).on('close', () => end('closed by the server'));
  }

  async subscribe(topic: string, qos: 0 | 1): Promise<void> {
    const granted = await this.#ask({ cmd: 'subscribe', messageId: 1, subscriptions: [{ topic, qos }] }, PACKET.suback);
    if (granted !== qos) throw new Error(`SUBACK ${granted} for ${topic}`);
  }

  write(bytes: Uint8Array): void {
    this.#socket.write(bytes);
  }

  close(): void {
    // A reset leaves no port in TIME_WAIT, of which two fleets would need more than there are.
    if ('encrypted' in this.#socket || this.#socket.connecting) this.#socket.destroy();
    else if (!this.#socket.destroyed) this.#socket.resetAndDestroy();
  }

  /** Resolves to the answer's return code, which is a CONNACK's second byte and a SUBACK's last. */
  #ask(packet: Packet, answerType: number): Promise<number | undefined> {
    const { promise, resolve, reject } = Promise.withResolvers<number | undefined>();
    const timer = setTimeout(() => reject(new Error(`no answer to ${packet.cmd}`)), ANSWER_TIMEOUT_MS);
    this.#onEnd = () => reject(new Error(this.ending));
    this.handler = {
      packet(firstByte, bytes, start, end) {
        if (firstByte >> 4 === answerType) resolve(bytes[answerType === PACKET.connack ? start + 1 : end - 1]);
      },
    };
    this.write(mqttPacket.generate(packet, { protocolVersion: this.#protocolVersion }));
    return promise.finally(() => clearTimeout(timer));
  }

  #read(chunk: Buffer): boolean {
    const bytes = this.#partial ? Buffer.concat([this.#partial, chunk]) : chunk;
    let at = 0;
    while (at < bytes.length) {
      let start = at + 1;
      let length = 0;
      for (let shift = 0, digit = 0x80; digit & 0x80; shift += 7) {
        digit = bytes[start++] ?? 0;
        length |= (digit & 0x7f) << shift;
      }
      if (start + length > bytes.length) break;
      this.handler?.packet(bytes[at] as number, bytes, start, start + length);
      at = start + length;
    }
    this.#partial = at < bytes.length ? Buffer.from(bytes.subarray(at)) : undefined;
    this.handler?.flush?.();
    return true;
  }
}

/** Makes a full TLS handshake, and resolves to its session. */
export async function fetchSession({ port, trust }: Endpoint): Promise<Buffer> {
  const socket = connectTls({ host: '127.0.0.1', port, secureContext: trust, servername: 'localhost' }).resume();
  const [session] = await once(socket, 'session', { signal: AbortSignal.timeout(ANSWER_TIMEOUT_MS) });
  socket.end();
  return session;
}

/** The PUBACK for the QoS 1 PUBLISH whose body begins at `start`. */
export function pubackFor(bytes: Buffer, start: number): number[] {
  const idAt = start + 2 + bytes.readUInt16BE(start);
  return [PACKET.puback << 4, 2, bytes[idAt] as number, bytes[idAt + 1] as number];
}
