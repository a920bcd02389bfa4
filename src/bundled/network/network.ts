import type { Receiver, Sender } from '../../amqp/link.ts';
import type { AmqpError } from '../../amqp/outcome.ts';
import { listenAmqp } from '../../amqp/server.ts';
import { type Access, requireLoginBeyondLoopback } from '../access.ts';
import type { StoreLocation } from '../registry/store/location.ts';
import type { ListeningServer } from '../service-thread.ts';
import { Anycast } from './anycast.ts';
import { EventQueue } from './event-queue.ts';
import { EventStore } from './event-store.ts';
import { Multicast } from './multicast.ts';
import type { MessageObserver, Node } from './node.ts';
import { Printer, type PrintFormat } from './printer.ts';
import { TenantLogins } from './tenant-logins.ts';

const MAX_LINKS = 100_000;
const MAX_ADDRESS_LENGTH = 1024;

export interface NetworkOptions extends Access, StoreLocation {
  readonly port: number;
  /** The printer also consumes telemetry and command responses that no application is attached for. */
  readonly print: PrintFormat | 'off';
}

/** A small AMQP 1.0 messaging network with Hono's addresses. */
export async function startNetwork(options: NetworkOptions): Promise<ListeningServer> {
  requireLoginBeyondLoopback(options);
  const store = new EventStore(options.dataDirectory);
  const printer = options.print === 'off' ? undefined : new Printer(options.print);
  const nodes = new Map<string, Node>();
  /** For consumers that only watch an address. */
  const copies = new Map<string, Multicast>();
  const tenants = new TenantLogins(options, (link, getsCopies) =>
    getsCopies ? attach(link, copies, () => new Multicast()) : acceptLink(link),
  );
  let links = 0;

  function acceptLink(link: Sender | Receiver): AmqpError | undefined {
    const { address } = link;
    function observer(message: Uint8Array): void {
      printer?.print(address, message);
      copies.get(address)?.publish(message);
    }
    return attach(link, nodes, () => createNode(address, store, observer, printer !== undefined));
  }

  function attach<Kind extends Node>(
    link: Sender | Receiver,
    known: Map<string, Kind>,
    create: () => Kind | undefined,
  ): AmqpError | undefined {
    const { address } = link;
    if (links >= MAX_LINKS) return { condition: 'amqp:resource-limit-exceeded', description: 'too many links' };
    const node = known.get(address) ?? create();
    if (node === undefined) {
      const description = 'no such address: try telemetry/<tenant>, event/<tenant> or command/<tenant>';
      return { condition: 'amqp:not-found', description };
    }
    links++;
    known.set(address, node);
    node.attach(link);
    link.onLost = () => {
      links--;
      node.detach(link);
      if (node.unused) known.delete(address);
    };
    return undefined;
  }

  try {
    const server = await listenAmqp({
      ...options,
      names: { host: '--host', port: '--amqp-port' },
      onConnection: () => acceptLink,
      admitTenant: (token, close) => tenants.admit(token, close),
    });
    return {
      port: server.port,
      async close() {
        await server.close().finally(() => store.close());
        await tenants.close();
      },
    };
  } catch (error) {
    store.close();
    throw error;
  }
}

function createNode(address: string, store: EventStore, observer: MessageObserver, prints: boolean): Node | undefined {
  const [endpoint, name] = address.split('/');
  if (!name || address.length > MAX_ADDRESS_LENGTH) return undefined;
  switch (endpoint) {
    case 'event':
      return new EventQueue(address, store, observer);
    case 'telemetry':
    case 'command_response':
      return new Anycast(observer, prints);
    case 'command':
      return new Anycast(observer);
    case 'control':
    case 'command_internal':
      return new Anycast();
    case 'notification':
      return new Multicast();
    default:
      return undefined;
  }
}
