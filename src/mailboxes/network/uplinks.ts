import type { Network } from '../../actors/shard/session/ports.ts';
import { encodeMessage, type Message } from '../../amqp/message.ts';
import { MessageTemplate, nextMessageId } from '../../amqp/template.ts';
import type { Settings } from '../../config/settings.ts';
import type { Failure } from '../../hono/failure.ts';
import type { Transport } from '../../hono/model.ts';
import type { Lane, Template } from './send-window.ts';
import { Uplink } from './uplink.ts';

/** A shard's ways to the AMQP network and to Kafka. */
export class Networks implements Network {
  readonly uplinks: Readonly<Record<Transport, Uplink>>;
  readonly #settings: Settings;

  constructor(settings: Settings, afterOutcomes: () => void) {
    this.#settings = settings;
    this.uplinks = { amqp: new Uplink('downstream', afterOutcomes), kafka: new Uplink('kafka', afterOutcomes) };
  }

  get depth(): number {
    return this.uplinks.amqp.depth + this.uplinks.kafka.depth;
  }

  has(transport: Transport): boolean {
    return (transport === 'kafka' ? this.#settings.kafka : this.#settings.peers.messaging) !== undefined;
  }

  lane(transport: Transport, address: string): Lane {
    return this.uplinks[transport].lane(address);
  }

  compile(message: Message): Template {
    return new MessageTemplate(message);
  }

  send(transport: Transport, address: string, message: Message): Promise<Failure | undefined> {
    return this.uplinks[transport].send(address, encodeMessage({ ...message, messageId: nextMessageId() }));
  }

  close(): void {
    this.uplinks.amqp.close();
    this.uplinks.kafka.close();
  }
}
