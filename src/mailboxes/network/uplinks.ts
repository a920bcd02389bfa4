import type { MessagePort } from 'node:worker_threads';
import { encodeWithLayout } from '../../amqp/message.ts';
import { MessageTemplate, nextMessageId } from '../../amqp/template.ts';
import { withTraceContext } from '../../amqp/trace-carrier.ts';
import type { Settings } from '../../config/settings.ts';
import type { Failure } from '../../hono/failure.ts';
import type { DownstreamMessage } from '../../hono/messages.ts';
import type { Recipient } from '../../hono/request-id.ts';
import type { TraceContext } from '../../hono/trace-context.ts';
import type { ActorId } from '../../runtime/actor.ts';
import type { ByteTemplate } from '../../util/byte-template.ts';
import type { Eventually } from '../../util/eventually.ts';
import { packRecord, RecordTemplate } from './packed-record.ts';
import type { SendWindow } from './send-window.ts';
import { Uplink } from './uplink.ts';

/** The logins of a burst share one answer about their tenant's links. */
const ATTACHED_FOR_MS = 250;

/** An actor's ways to the AMQP network, to Kafka, and through the command actor to the registry. */
export class Uplinks {
  readonly #uplinks: Readonly<Record<Recipient, Uplink>>;
  readonly #settings: Settings;
  /** Undefined for a tenant whose links have just been found attached. */
  readonly #attaching = new Map<string, Promise<Failure | undefined> | undefined>();

  constructor(settings: Settings, afterOutcomes?: () => void) {
    this.#settings = settings;
    this.#uplinks = {
      amqp: new Uplink('downstream', afterOutcomes),
      kafka: new Uplink('kafka', afterOutcomes),
      registry: new Uplink('command', afterOutcomes),
    };
  }

  get depth(): number {
    return this.#uplinks.amqp.depth + this.#uplinks.kafka.depth + this.#uplinks.registry.depth;
  }

  open(peer: ActorId, port: MessagePort): void {
    this.#uplinks[peer.kind === 'kafka' ? 'kafka' : peer.kind === 'command' ? 'registry' : 'amqp'].open(port);
  }

  /** Resolves to nothing when the tenant's AMQP links for telemetry and events are attached. */
  attachTenant(tenantId: string): Eventually<Failure | undefined> {
    return this.#attaching.getOrInsertComputed(tenantId, async () => {
      const attach = (endpoint: string): Promise<Failure | undefined> =>
        this.#uplinks.amqp.attach(`${endpoint}/${tenantId}`);
      const [telemetry, event] = await Promise.all([attach('telemetry'), attach('event')]);
      if (telemetry ?? event) this.#attaching.delete(tenantId);
      else {
        this.#attaching.set(tenantId, undefined);
        setTimeout(() => this.#attaching.delete(tenantId), ATTACHED_FOR_MS).unref();
      }
      return telemetry ?? event;
    });
  }

  has(networkType: Recipient): boolean {
    if (networkType === 'registry') return true;
    return (networkType === 'kafka' ? this.#settings.kafka : this.#settings.peers.messaging) !== undefined;
  }

  window(networkType: Recipient, address: string): SendWindow {
    return this.#uplinks[networkType].window(address);
  }

  compile(networkType: Recipient, content: DownstreamMessage, trace?: TraceContext): ByteTemplate {
    const message = this.#withTrace(networkType, content, trace);
    return networkType === 'kafka' ? new RecordTemplate(message) : new MessageTemplate(message);
  }

  send(
    networkType: Recipient,
    address: string,
    content: DownstreamMessage,
    trace?: TraceContext,
  ): Promise<Failure | undefined> {
    const message = this.#withTrace(networkType, content, trace);
    const bytes =
      networkType === 'kafka'
        ? packRecord(message, Date.now())
        : encodeWithLayout({ messageId: nextMessageId(), ...message }).bytes;
    return this.#uplinks[networkType].send(address, bytes);
  }

  flush(): void {
    this.#uplinks.amqp.flush();
    this.#uplinks.kafka.flush();
    this.#uplinks.registry.flush();
  }

  takeOutcomes(): void {
    this.#uplinks.amqp.takeOutcomes();
    this.#uplinks.kafka.takeOutcomes();
    this.#uplinks.registry.takeOutcomes();
  }

  close(): void {
    this.#uplinks.amqp.close();
    this.#uplinks.kafka.close();
    this.#uplinks.registry.close();
  }

  /** A record's headers are made from the properties. */
  #withTrace(networkType: Recipient, message: DownstreamMessage, trace: TraceContext | undefined): DownstreamMessage {
    const place = networkType === 'amqp' ? this.#settings.peers.messaging?.traceCarrier : undefined;
    return withTraceContext(message, trace, place ?? 'properties');
  }
}
