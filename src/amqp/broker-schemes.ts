// What each of Hono's addresses is on a broker, and what must happen before a link to it is attached.
import { hash } from 'node:crypto';
import type { Broker } from '../config/settings.ts';
import { failure } from '../hono/failure.ts';
import type { Link, LinkFailure, LinkRequest } from './link.ts';
import type { Product } from './peer-product.ts';
import type { RabbitMqManagement } from './rabbitmq-management.ts';
import type { SpareConnection } from './spare-connection.ts';

type Role = Link['role'];

export interface LinkTools {
  /** Attaches a link without credit where its refusal harms no other, and detaches it again. */
  tryLink(role: Role, request: LinkRequest): Promise<LinkFailure | undefined>;
  readonly management: RabbitMqManagement;
  readonly spare: SpareConnection;
}

export interface WantedLink {
  readonly role: Role;
  /** The first level of Hono's address. */
  readonly endpoint: string;
  /** All of it, after the rewrite rule. */
  readonly address: string;
  readonly connectionId: string;
}

export interface LinkPlan {
  readonly request: LinkRequest;
  /** Runs before the attach, and refuses the link if it fails. */
  readonly prepare?: LinkStep | undefined;
  /** For a peer that does not tell a sender that its queue is gone. It runs again and again, and may end the link. */
  readonly lookAgain?: LinkStep;
}

type LinkStep = (tools: LinkTools) => Promise<LinkFailure | undefined>;

/** RabbitMQ's limit, in bytes. */
const MAX_NAME_LENGTH = 255;
const HASH_LENGTH = 64;
/** Each instance has a new address, so RabbitMQ 4 is asked to delete the queue of one that is long gone. */
const INSTANCE_QUEUE_EXPIRY_MS = 24 * 3_600_000;
/** A colon after a colon would start the name of a queue in Artemis. */
const UNSAFE = /[^\w./=@:-]+|(?<=:):/g;
/** These queues belong to their consumer. A sender must not make them: a device can invent reply ids without end. */
const MADE_BY_CONSUMER = ['command_response', 'command_internal'];
/**
 * On RabbitMQ, whoever may send to one queue may send to all. So a tenant's own application sends its commands to an
 * exchange with this first level, which its operator has bound to the tenant's queue.
 */
export const COMMAND_EXCHANGE = 'command_exchange';

export function planLink(scheme: Broker | undefined, product: Product, wanted: WantedLink): LinkPlan {
  const { role, address } = wanted;
  if (scheme !== undefined) return SCHEMES[scheme](wanted, queueName(address));
  return product === 'rabbitmq3' && role === 'sender' ? toOwnAddressOnRabbitMq3(address) : { request: { address } };
}

/**
 * The address with `%` and two hex digits for each byte that a broker could take for syntax, so no two get one name.
 * That includes `~`: RabbitMQ 3 takes it for a format when it reports an error, and drops the connection.
 */
export function queueName(address: string): string {
  const name = address.replace(UNSAFE, (text) => Buffer.from(text).toString('hex').toUpperCase().replace(/../g, '%$&'));
  if (name.length <= MAX_NAME_LENGTH) return name;
  return `${name.slice(0, MAX_NAME_LENGTH - HASH_LENGTH - 2)}%%${hash('sha256', name)}`;
}

const SCHEMES: Record<Broker, (wanted: WantedLink, name: string) => LinkPlan> = {
  artemis({ endpoint }, name) {
    if (endpoint === 'notification') return { request: { address: name, capability: 'topic' } };
    // With the address alone, Artemis accepts and drops a message if the address has only multicast queues.
    return { request: { address: `${name}::${name}`, capability: 'queue' } };
  },

  rabbitmq3({ role, endpoint }, name) {
    // This version decodes `%2F` and nothing else.
    const escaped = name.replaceAll('/', '%2F');
    if (endpoint === 'notification') return { request: { address: `/exchange/amq.topic/${escaped}` } };
    if (endpoint === COMMAND_EXCHANGE) return { request: { address: `/exchange/${escaped}` } };
    const request = { address: `/amq/queue/${escaped}` };
    // An attach to this one declares the queue, and is refused if the queue exists with other properties.
    const declaring = { address: `/queue/${escaped}`, durable: endpoint !== 'command_response' };
    let declares = mayDeclare(role, endpoint);
    // A sender is attached and its messages are accepted even if there is no queue. Only a receiver is told.
    async function prepare({ tryLink }: LinkTools): Promise<LinkFailure | undefined> {
      const undeclared = declares && (await tryLink(role, declaring));
      if (undeclared === undefined) return undefined;
      const refusal = await tryLink('receiver', request);
      // Each refusal costs RabbitMQ a session and a line in its log, so the next look is only what has worked.
      if (refusal === undefined) declares = false;
      if (refusal === undefined || (role === 'sender' && [refusal, undeclared].some(provesQueue))) return undefined;
      return undeclared && refusal.condition === 'amqp:not-found' ? undeclared : refusal;
    }
    return { request, prepare, lookAgain: prepare };
  },

  rabbitmq4({ role, endpoint, connectionId }, name) {
    if (endpoint === 'notification') return role === 'sender' ? toTopic(name) : fromTopic(name, connectionId);
    if (endpoint === COMMAND_EXCHANGE) return { request: { address: `/exchanges/${encodeURIComponent(name)}` } };
    const request = { address: `/queues/${encodeURIComponent(name)}` };
    return {
      request,
      // The link is tried first, so that a queue that exists needs no permission to configure.
      async prepare({ tryLink, management }) {
        const refusal = await tryLink(role, request);
        if (refusal?.condition !== 'amqp:not-found' || !mayDeclare(role, endpoint)) return refusal;
        const expiresMs = endpoint === 'command_internal' ? INSTANCE_QUEUE_EXPIRY_MS : undefined;
        const isExclusive = endpoint === 'command_response';
        return (await management.declareQueue(name, { isExclusive, expiresMs })) ?? tryLink(role, request);
      },
    };
  },
};

function mayDeclare(role: Role, endpoint: string): boolean {
  return role === 'receiver' || !MADE_BY_CONSUMER.includes(endpoint);
}

/** Whether RabbitMQ 3 refused because the queue is different, exclusive or in exclusive use. It exists, then. */
function provesQueue(refusal: LinkFailure | false): boolean {
  return (
    refusal && /amqp:resource-locked|PRECONDITION_FAILED - inequivalent arg|' in exclusive use/.test(refusal.detail)
  );
}

/** An address that a rewrite rule has made. Whether an exchange can route a message, nobody tells. */
function toOwnAddressOnRabbitMq3(address: string): LinkPlan {
  const request = { address };
  const declares = address.startsWith('/queue/');
  if (!declares && !address.startsWith('/amq/queue/')) return { request };
  async function look({ tryLink, spare }: LinkTools): Promise<LinkFailure | undefined> {
    if (declares) return tryLink('sender', request);
    // RabbitMQ 3 drops the connection when it reports an error about a name with `~`, as such rules often make.
    const refusal = await spare.tryReceiver(address);
    // A sender needs no permission to read, and without it we cannot know.
    if (refusal === undefined || provesQueue(refusal) || refusal.detail.includes('ACCESS_REFUSED')) return undefined;
    return failure('link-refused', `${address} seems not to exist, so its messages would be lost: ${refusal.detail}`);
  }
  return { request, prepare: look, lookAgain: look };
}

function toTopic(key: string): LinkPlan {
  return { request: { address: `/exchanges/amq.topic/${encodeURIComponent(key)}` } };
}

/** Every instance needs every notification, so each has a queue that ends with its connection. */
function fromTopic(key: string, connectionId: string): LinkPlan {
  const name = `${key}/${connectionId}`;
  return {
    request: { address: `/queues/${encodeURIComponent(name)}` },
    prepare: async ({ management }) =>
      (await management.declareQueue(name, { isExclusive: true })) ?? management.bind('amq.topic', key, name),
  };
}
