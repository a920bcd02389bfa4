// What a tenant's token may do on the network.
import type { Receiver, Sender } from '../../amqp/link.ts';
import { decodeMessage } from '../../amqp/message.ts';
import { type AmqpError, rejected } from '../../amqp/outcome.ts';
import type { TenantLogin } from '../../amqp/server.ts';
import type { StoreLocation } from '../registry/store/location.ts';
import type { Store } from '../registry/store/store.ts';
import type { TenantToken } from '../registry/store/tokens.ts';
import { TenantSlots } from '../tenant-slots.ts';
import { TokenWatch } from '../token-watch.ts';

const MAX_CONNECTIONS = 64;
const MAX_CONSUMERS = 1024;
/** Each may hold a command that has arrived in part. */
const MAX_PRODUCERS = 128;
const MAX_COMMAND_BYTES = 2 * 1024 * 1024;

const UNAUTHORIZED = 'amqp:unauthorized-access';
const REMOVED = { condition: UNAUTHORIZED, description: 'the token has been removed, or cannot be checked' };

/** With `getsCopies`, the link takes nothing away from the address's consumers. */
export type AttachLink = (link: Sender | Receiver, getsCopies: boolean) => AmqpError | undefined;

export class TenantLogins {
  readonly #location: StoreLocation;
  readonly #attach: AttachLink;
  readonly #connections = new TenantSlots(MAX_CONNECTIONS);
  /** By the role of our end. */
  readonly #links = { sender: new TenantSlots(MAX_CONSUMERS), receiver: new TenantSlots(MAX_PRODUCERS) };
  readonly #watch = new TokenWatch(async (hashes) => (await this.#open()).tokens.remaining(hashes));
  #store: Promise<Store> | undefined;

  constructor(location: StoreLocation, attach: AttachLink) {
    this.#location = location;
    this.#attach = attach;
  }

  async admit(given: string, close: (error: AmqpError) => void): Promise<TenantLogin | undefined> {
    const token = await (await this.#open()).tokens.find(given);
    if (token === undefined) return undefined;
    if (!this.#connections.take(token.tenantId)) {
      const refusal = tooMany(this.#connections, 'connections');
      return { refusal, acceptLink: () => refusal };
    }
    const stopWatching = this.#watch.watch(token, () => close(REMOVED));
    return {
      acceptLink: (link) => this.#acceptLink(token, link),
      onEnd: () => {
        stopWatching();
        this.#connections.giveBack(token.tenantId);
      },
    };
  }

  async close(): Promise<void> {
    await this.#store?.then(
      (store) => store.close(),
      () => {},
    );
  }

  /** Not before the first token comes, since most sandboxes never see one. */
  #open(): Promise<Store> {
    this.#store ??= import('../registry/store/store.ts')
      .then(({ Store }) => Store.open(this.#location, 'management'))
      .catch((error: unknown) => {
        this.#store = undefined;
        throw error;
      });
    return this.#store;
  }

  #acceptLink(token: TenantToken, link: Sender | Receiver): AmqpError | undefined {
    const { tenantId } = token;
    if (!mayAttach(token, link)) return { condition: UNAUTHORIZED, description: whatItMay(token) };
    const slots = this.#links[link.role];
    if (!slots.take(tenantId)) return tooMany(slots, 'links of this kind');
    const refusal = this.#attach(link, token.isReadOnly);
    if (refusal !== undefined) {
      slots.giveBack(tenantId);
      return refusal;
    }
    const { onLost } = link;
    link.onLost = (...how) => {
      slots.giveBack(tenantId);
      onLost?.(...how);
    };
    if (link.role === 'receiver') checkCommands(tenantId, link);
    return undefined;
  }
}

/** Our sender is the application's consumer. */
function mayAttach({ tenantId, isReadOnly }: TenantToken, { role, address }: Sender | Receiver): boolean {
  if (role === 'receiver') return !isReadOnly && address === `command/${tenantId}`;
  if (address === `telemetry/${tenantId}` || address === `event/${tenantId}`) return true;
  return !isReadOnly && address.startsWith(`command_response/${tenantId}/`);
}

function whatItMay({ tenantId, isReadOnly }: TenantToken): string {
  const messages = `receive from telemetry/${tenantId} and event/${tenantId}`;
  if (isReadOnly) return `this token is read-only, and may only ${messages}`;
  return `this token may only ${messages}, send to command/${tenantId}, and receive from command_response/${tenantId}/<id>`;
}

/** The adapter checks this too, but any program may be the one that takes the commands. */
function checkCommands(tenantId: string, producer: Receiver): void {
  const { onDelivery } = producer;
  const [commands, responses] = [`command/${tenantId}/`, `command_response/${tenantId}/`];
  producer.maxMessageSize = MAX_COMMAND_BYTES;
  producer.onDelivery = (delivery) => {
    const { to = '', replyTo = responses } = decodeMessage(delivery.bytes) ?? {};
    if (to.startsWith(commands) && replyTo.startsWith(responses)) onDelivery?.(delivery);
    else delivery.settle(rejected(UNAUTHORIZED, `"to" must start with ${commands}, and "reply-to" with ${responses}`));
  };
}

function tooMany({ max }: TenantSlots, what: string): AmqpError {
  return { condition: 'amqp:resource-limit-exceeded', description: `a tenant's tokens may have ${max} ${what}` };
}
