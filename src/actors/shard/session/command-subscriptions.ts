import { type Failure, failure, isFailure } from '../../../hono/failure.ts';
import { type CommandFilter, commandTopic, takesCommand } from '../../../hono/filter.ts';
import { deviceKey, tokenExpiry } from '../../../hono/identity.ts';
import { isSymbol } from '../../../hono/messages.ts';
import type { DeviceRef } from '../../../hono/model.ts';
import type { DeviceCommand, Subscription } from '../../../mailboxes/command.ts';
import type { Subscriber } from '../../../mailboxes/command-client.ts';
import { asBuffer } from '../../../util/byte-writer.ts';
import { CommandWriter } from './command-writer.ts';
import type { SessionHost } from './host.ts';
import type { OpenSession } from './ports.ts';

const MAX_FILTERS_PER_DEVICE = 64;
const MAX_CONTENT_TYPE_LENGTH = 1024;

export interface Grant {
  readonly filter: CommandFilter;
  readonly qos: number;
  readonly subscriptionIdentifier: number | undefined;
}

/** The command actor knows one subscription for each id, however many filters name it. */
interface Subscribed {
  readonly subscription: Subscription;
  /** Oldest first. */
  grants: Grant[];
}

/** One connection's command filters. */
export class CommandSubscriptions implements Subscriber {
  readonly writer: CommandWriter;
  readonly #session: OpenSession;
  readonly #host: SessionHost;
  readonly #byDevice = new Map<string, Subscribed>();

  constructor(session: OpenSession, host: SessionHost) {
    this.#session = session;
    this.#host = host;
    this.writer = new CommandWriter(session, host.settings.mqtt.commandAckTimeoutMs);
  }

  get size(): number {
    return this.#byDevice.size;
  }

  async add(device: DeviceRef, grant: Grant): Promise<Failure | undefined> {
    const { commands } = this.#host;
    const entry = this.#byDevice.get(deviceKey(device)) ?? { subscription: commands.open(device, this), grants: [] };
    const others = entry.grants.filter(({ filter }) => filter.text !== grant.filter.text);
    if (others.length >= MAX_FILTERS_PER_DEVICE) {
      return failure('too-many-subscriptions', `a device can have ${MAX_FILTERS_PER_DEVICE} command filters`);
    }
    // In place before the announcement, which an application may answer with a command at once.
    entry.grants = [...others, grant];
    this.#byDevice.set(deviceKey(device), entry);
    const refusal = await commands.announce(entry.subscription);
    if (refusal !== undefined) this.#drop(entry, (other) => other === grant, true);
    return refusal;
  }

  remove(device: DeviceRef, { text, commandName }: CommandFilter): boolean {
    const entry = this.#byDevice.get(deviceKey(device));
    if (entry === undefined) return false;
    if (this.#drop(entry, ({ filter }) => filter.text === text, false)) return true;
    const byId = this.#host.settings.rules.unsubscribeById;
    return byId && this.#drop(entry, ({ filter }) => filter.commandName === commandName, false);
  }

  async deliver(subscription: Subscription, command: DeviceCommand): Promise<Failure | undefined> {
    const { deviceId, name, contentType } = command;
    const grants = this.#byDevice.get(deviceKey(subscription))?.grants;
    const grant = grants?.findLast(({ filter }) => takesCommand(filter, subscription.deviceId, deviceId, name));
    if (grant === undefined) return failure('not-subscribed', 'no filter of the connection matches the command');
    const topic = commandTopic(grant.filter, subscription.deviceId, command);
    if (isFailure(topic)) return topic;
    const expiry = tokenExpiry(this.#session.identity?.validUntil, Date.now());
    if (expiry !== undefined) {
      this.#session.finish(expiry);
      return failure('not-subscribed', "the device's token has expired");
    }
    const publication = {
      topic,
      payload: asBuffer(command.payload),
      contentType: isSymbol(contentType) && contentType.length <= MAX_CONTENT_TYPE_LENGTH ? contentType : undefined,
      subscriptionIdentifier: grant.subscriptionIdentifier,
    };
    return this.writer.send(publication, grant.qos);
  }

  superseded(subscription: Subscription): void {
    this.#byDevice.delete(deviceKey(subscription));
  }

  sessionClosed(silently: boolean): void {
    const subscriptions = Array.from(this.#byDevice.values(), ({ subscription }) => subscription);
    this.#byDevice.clear();
    this.#host.commands.close(subscriptions, silently);
    this.writer.sessionClosed();
  }

  #drop(entry: Subscribed, matches: (grant: Grant) => boolean, silently: boolean): boolean {
    const { subscription, grants } = entry;
    entry.grants = grants.filter((grant) => !matches(grant));
    if (entry.grants.length === 0 && this.#byDevice.get(deviceKey(subscription)) === entry) {
      this.#byDevice.delete(deviceKey(subscription));
      this.#host.commands.close([subscription], silently);
    }
    return entry.grants.length < grants.length;
  }
}
