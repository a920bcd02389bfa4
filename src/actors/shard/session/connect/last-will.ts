import { type Failure, failure, isFailure, messageOf } from '../../../../hono/failure.ts';
import type { Identity } from '../../../../hono/model.ts';
import { parsePublishTopic, publisherOf } from '../../../../hono/publish-topic.ts';
import type { Will } from '../../../../mqtt/connect-packet.ts';
import { encodePacket } from '../../../../mqtt/encode.ts';
import { BEFORE_CONNECT } from '../../../../mqtt/replies.ts';
import { currentTime } from '../../../../util/clock.ts';
import type { ClientPermissions } from '../../permissions/client-permissions.ts';
import type { Client, SessionHost } from '../host.ts';
import type { Cause } from '../ports.ts';
import { Publisher, type PublishingSession } from '../publish/publisher.ts';

/** A Will is kept as the PUBLISH that it will be, one character for each byte. A failure says why it never could. */
export function storeWill(will: Will, identity: Identity | undefined, host: SessionHost): string | Failure {
  const { topic, payload, retain } = will;
  const parsed = parsePublishTopic(topic);
  const kind = isFailure(parsed.endpoint) ? undefined : parsed.endpoint.kind;
  if (kind === 'response') return failure('invalid-topic', 'it is neither telemetry nor an event');
  // Libraries give a Will QoS 0 unless told otherwise, and no PUBACK depends on it.
  const qos = kind === 'event' || will.qos > 0 ? 1 : 0;
  const device = publisherOf(parsed, qos, identity);
  if (isFailure(device)) return device;
  const { contentType, messageExpiryInterval, userProperties } = will.properties ?? {};
  const given = Object.entries({ contentType, messageExpiryInterval, userProperties });
  const properties = Object.fromEntries(given.filter(([, value]) => value !== undefined));
  const packet = encodePacket({ cmd: 'publish', topic, payload, qos, retain, dup: false, messageId: 1, properties }, 5);
  return show(packet, host) ?? packet.toString('latin1');
}

/** Makes the host's view show the packet, if it is within the size limits. */
function show(packet: Buffer, { frame, view }: SessionHost): Failure | undefined {
  const complete = frame.scan(packet, 0, packet.length, 5);
  return isFailure(complete) ? complete : view.read(packet, frame, 5);
}

export function aboutWill(cause: Cause): Cause {
  return { ...cause, detail: `the Will is dropped: ${cause.detail}` };
}

/** Stands in for a session that has ended, so that its Will takes the very way of a PUBLISH. */
export class WillPublication implements PublishingSession {
  readonly identity: Identity | undefined;
  readonly clientId: string | undefined;
  readonly permissions: ClientPermissions;
  readonly capabilities = BEFORE_CONNECT;
  readonly transport = { write(): void {}, writePuback(): void {} };
  readonly errorReports = undefined;
  readonly closed = false;
  readonly client: Client;
  readonly #host: SessionHost;
  readonly #packet: Buffer;
  readonly #publisher: Publisher;
  readonly #outcome = Promise.withResolvers<void>();
  #done: ((outcome: Promise<void>) => void) | undefined;

  /** `done` is called once the Will is on its way or refused. Until then the client's permissions are needed. */
  constructor(stored: string, client: Client, host: SessionHost, done: (outcome: Promise<void>) => void) {
    this.identity = client.identity;
    this.clientId = client.clientId;
    this.permissions = client.permissions;
    this.client = client;
    this.#host = host;
    this.#packet = Buffer.from(stored, 'latin1');
    this.#publisher = new Publisher(this, host);
    this.#done = done;
    // The session may have ended in the middle of a packet, which the host's view still shows.
    this.later(Promise.resolve(), () => this.proceed());
  }

  proceed(): void {
    show(this.#packet, this.#host);
    if (this.#publisher.offer(this.#packet, this.#packet.length, currentTime()) !== undefined) this.finish();
  }

  later<Value>(value: Promise<Value>, next: (value: Value) => void): void {
    value.then(next).catch((error: unknown) => this.close(failure('internal-error', messageOf(error))));
  }

  refused(cause: Cause): void {
    this.#host.refused(this.client, aboutWill(cause));
  }

  close(cause: Cause): void {
    this.refused(cause);
    this.finish();
  }

  finish(): void {
    const done = this.#done;
    this.#done = undefined;
    done?.(this.#outcome.promise);
    if (this.#publisher.isIdle) this.#outcome.resolve();
  }

  allAnswered(): void {
    this.finish();
  }

  wait(): void {}
  lookAhead(): void {}
}
