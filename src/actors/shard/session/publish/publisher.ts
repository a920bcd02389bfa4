import type { Failure } from '../../../../hono/failure.ts';
import type { OnError } from '../../../../hono/publish-topic.ts';
import type { PublishView } from '../../../../mqtt/publish-view.ts';
import { failedPuback } from '../../../../mqtt/replies.ts';
import type { Time } from '../../../../util/clock.ts';
import { type Client, onTopic } from '../client.ts';
import type { ErrorReports } from '../subscribe/error-reports.ts';
import { deservesLastPuback, reactionTo } from './error-policy.ts';
import { type ForwardHost, forward, HeldMessage, type Progress, type Sender } from './forward.ts';
import type { AliasHolder } from './header.ts';
import { InFlight } from './in-flight.ts';
import { RouteCache } from './route-cache.ts';

/** Unanswered messages per connection. Beyond this its socket is not read. */
export const MAX_IN_FLIGHT = 1024;

export interface PublishHost extends ForwardHost {
  /** They `acknowledge` when the current batch of outcomes is through, so that each client gets one write. */
  readonly acknowledgeSoon: Publisher[];
}

export interface PublishingClient extends Client {
  readonly errorReports: ErrorReports | undefined;
  /** The wait is over, or has given way to the next. */
  proceed(next: HeldMessage | undefined): void;
  /** Messages have had their answers, and so many still have none. */
  answered(unanswered: number): void;
}

/** One connection's PUBLISH packets. They are answered in the order of their arrival. MQTT-4.6.0-2. */
export class Publisher implements Sender {
  readonly client: PublishingClient;
  readonly host: PublishHost;
  readonly routes = new RouteCache();
  aliases: AliasHolder['aliases'] = undefined;
  messages = 0;
  payloadBytes = 0;
  unanswered = 0;
  #oldest: InFlight | undefined = undefined;
  #newest: InFlight | undefined = undefined;

  constructor(client: PublishingClient, host: PublishHost) {
    this.client = client;
    this.host = host;
  }

  /** Returns the message if it has to wait. */
  publish(packet: PublishView, time: Time): HeldMessage | undefined {
    return this.#take(forward(this, packet, time));
  }

  resumed(progress: Progress): void {
    this.client.proceed(this.#take(progress));
  }

  settled(message: InFlight): void {
    if (message === this.#oldest) this.host.acknowledgeSoon.push(this);
  }

  /** Answers the messages whose turn has come. */
  acknowledge(): void {
    const { client } = this;
    for (let message = this.#oldest; message?.hasResult && !client.closed; message = this.#oldest) {
      this.#oldest = message.next;
      if (message.next === undefined) this.#newest = undefined;
      // A dead message in the old generation would keep all its successors alive.
      message.next = undefined;
      this.unanswered--;
      if (message.result !== undefined) this.#answerFailure(message, message.result);
      else if (message.qos > 0) {
        client.transport.writePuback(message.packetId);
        this.host.observer.acknowledged(client, message.plan, message.packetId);
      }
    }
    client.answered(this.unanswered);
  }

  #take(progress: Progress): HeldMessage | undefined {
    if (progress instanceof InFlight) this.#add(progress);
    else if (progress instanceof HeldMessage) return progress;
    else this.client.finish(progress);
    return undefined;
  }

  #add(message: InFlight): void {
    if (this.#newest === undefined) this.#oldest = message;
    else this.#newest.next = message;
    this.#newest = message;
    this.unanswered++;
    this.messages++;
    this.payloadBytes += message.size;
    const refusal = message.result;
    if (!message.hasResult) return;
    // Nothing behind a message that will end the connection may be forwarded.
    if (refusal !== undefined && this.#reactionTo(message, refusal) === 'disconnect') {
      this.client.finish(onTopic(refusal, message.plan.topic));
    }
    this.acknowledge();
  }

  #reactionTo({ plan, qos }: InFlight, cause: Failure): OnError {
    const { identity, errorReports, capabilities } = this.client;
    if (qos === 2 && capabilities.version === 5) return 'disconnect'; // MQTT-3.2.2-11
    const ignored = this.host.settings.dialect === 'hono2' ? 'all' : 'lasting';
    return reactionTo(cause, plan.topic, identity, errorReports?.covers(plan.topic) ? ignored : 'none');
  }

  #answerFailure(message: InFlight, result: Failure): void {
    const { client, host } = this;
    const { plan, qos, packetId } = message;
    const cause = onTopic(result, plan.topic);
    const reaction = this.#reactionTo(message, cause);
    if (client.errorReports?.covers(plan.topic)) {
      const span = message.watch?.span?.child('publish error to device', 'producer');
      client.errorReports.report(plan.topic, qos === 1 ? packetId : undefined, cause);
      span?.end();
    }
    const explains = reaction === 'disconnect' && client.capabilities.version === 5 && deservesLastPuback(cause);
    if (qos === 1 && (reaction === 'ignore' || explains)) {
      const puback = failedPuback(client.capabilities, packetId, cause);
      client.transport.write(puback);
      host.observer.acknowledged(client, plan, packetId, puback);
    }
    if (reaction === 'disconnect') client.close(cause);
    else host.observer.refused(client, 'message', cause);
  }
}
