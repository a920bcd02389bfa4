// The least of MQTT that makes load. A full client would cost several times what the servers do.
import { connect, type Socket } from 'node:net';
import { connect as connectTls, type SecureContext } from 'node:tls';
import mqttPacket from 'mqtt-packet';
import type { Login } from '../workloads.ts';

export const PACKET = { connack: 2, publish: 3, puback: 4, suback: 9 } as const;

const KEEP_ALIVE_SECONDS = 600;
/** Then a device gives up, as real ones do. */
const ANSWER_TIMEOUT_MS = 10_000;
const READ_BUFFER = Buffer.allocUnsafeSlow(256 * 1024);

export interface Endpoint {
  readonly port: number;
  /** Set for TLS. */
  readonly trust?: SecureContext;
}

export interface PacketHandler {
  /** The packet's body lies from `start` to `end`. `bytes` are valid only during the call. */
  packet(firstByte: number, bytes: Buffer, start: number, end: number): void;
  /** After all packets of one read. */
  flush?(): void;
}

export class MqttClient {
  handler: PacketHandler | undefined;
  /** Why the connection has ended, once it has. */
  ending: string | undefined;
  readonly #socket: Socket;
  #partial: Buffer | undefined;
  #onEnd: (() => void) | undefined;

  static async connect(endpoint: Endpoint, clientId: string, { username, password }: Login): Promise<MqttClient> {
    const client = new MqttClient(endpoint);
    const login = { clientId, username, password: Buffer.from(password), keepalive: KEEP_ALIVE_SECONDS };
    try {
      const code = await client.ask(mqttPacket.generate({ cmd: 'connect', ...login }), 'connack');
      if (code !== 0) throw new Error(`CONNACK ${code}`);
    } catch (error) {
      client.close();
      throw error;
    }
    return client;
  }

  private constructor({ port, trust }: Endpoint) {
    const onread = { buffer: READ_BUFFER, callback: (length: number) => this.#read(READ_BUFFER.subarray(0, length)) };
    const options = { host: '127.0.0.1', port, onread };
    this.#socket = trust ? connectTls({ ...options, secureContext: trust, servername: 'localhost' }) : connect(options);
    this.#socket.setNoDelay(true);
    const end = (cause: string): void => {
      this.ending ??= cause;
      this.#onEnd?.();
    };
    this.#socket.on('error', (error) => end(error.message)).on('close', () => end('closed by the server'));
  }

  async subscribe(topic: string, qos: 0 | 1): Promise<void> {
    const subscribe = mqttPacket.generate({ cmd: 'subscribe', messageId: 1, subscriptions: [{ topic, qos }] });
    const granted = await this.ask(subscribe, 'suback');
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

  /** Resolves to the answer's last byte, which is the return code of a CONNACK or SUBACK. */
  ask(packet: Buffer, answer: keyof typeof PACKET): Promise<number | undefined> {
    const { promise, resolve, reject } = Promise.withResolvers<number | undefined>();
    const timer = setTimeout(() => reject(new Error(`no ${answer}`)), ANSWER_TIMEOUT_MS);
    this.#onEnd = () => reject(new Error(this.ending));
    this.handler = {
      packet(firstByte, bytes, _start, end) {
        if (firstByte >> 4 === PACKET[answer]) resolve(bytes[end - 1]);
      },
    };
    this.write(packet);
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

/** The PUBACK for the QoS 1 PUBLISH whose body begins at `start`. */
export function pubackFor(bytes: Buffer, start: number): number[] {
  const idAt = start + 2 + bytes.readUInt16BE(start);
  return [PACKET.puback << 4, 2, bytes[idAt] as number, bytes[idAt + 1] as number];
}
