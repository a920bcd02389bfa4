import { BASE_MEMORY_BYTES, BYTES_PER_DEVICE, MEMORY_FULL } from '../../../../config/memory.ts';
import type { ActorContext } from '../../../../runtime/actor.ts';
import { NO_MEMORY_CEILING, shardsWithPending } from '../../../../runtime/shared-counters.ts';

/** Even a full adapter hears newcomers, since it may have to make room for them. */
const MIN_SPARE_BYTES = 32e6;
/** The most that a client can make us keep before its CONNACK, and during its TLS handshake. */
const SOCKET_BYTES = { plain: 20e3, tls: 50e3, webSocket: 100e3 };
const HANDSHAKE_BYTES = 80e3;
const HANDSHAKES_SHARE = 0.25;

/** How many clients without a CONNACK one shard can hold, in the memory that connected devices leave. */
export class PendingLimits {
  readonly #context: Pick<ActorContext, 'settings' | 'counters'>;

  constructor(context: Pick<ActorContext, 'settings' | 'counters'>) {
    this.#context = context;
  }

  get sockets(): number {
    const { mqtt } = this.#context.settings;
    const kind = (mqtt.webSocket ?? mqtt.secureWebSocket) ? 'webSocket' : mqtt.secure ? 'tls' : 'plain';
    const fitting = (this.#spareBytes * (1 - HANDSHAKES_SHARE)) / SOCKET_BYTES[kind];
    return Math.ceil(Math.min(mqtt.maxPendingConnections, fitting) / this.#sharers);
  }

  /** Logins that wait cannot give way as silent sockets do, so the limit on open files counts too. */
  get logins(): number {
    const { counters } = this.#context;
    const files = Atomics.load(counters.socketCeiling, 0) - Atomics.load(counters.totalConnections, 0);
    return Math.min(this.sockets, Math.ceil(files / this.#sharers));
  }

  get handshakes(): number {
    return Math.ceil((this.#spareBytes * HANDSHAKES_SHARE) / HANDSHAKE_BYTES / this.#sharers);
  }

  /** The shards that divide the room. Those added last get all new sockets for a while, and the full ones need none. */
  get #sharers(): number {
    const { settings, counters } = this.#context;
    return Math.max(settings.runtime.shards, shardsWithPending(counters));
  }

  get #spareBytes(): number {
    const { settings, counters } = this.#context;
    if (Atomics.load(counters.memoryCeiling, 0) !== NO_MEMORY_CEILING) return MIN_SPARE_BYTES;
    const taken = Atomics.load(counters.totalConnections, 0) * BYTES_PER_DEVICE[settings.mqtt.secure ? 'tls' : 'plain'];
    return Math.max(MIN_SPARE_BYTES, MEMORY_FULL * settings.runtime.memoryLimitBytes - BASE_MEMORY_BYTES - taken);
  }
}
