import type { Receiver, Sender } from '../../amqp/link.ts';
import type { AmqpError } from '../../amqp/outcome.ts';
import { listenAmqp } from '../../amqp/server.ts';
import { type Access, requireLoginBeyondLoopback } from '../access.ts';
import type { ListeningServer } from '../service-thread.ts';
import { Anycast } from './anycast.ts';
import { EventQueue } from './event-queue.ts';
import { EventStore } from './event-store.ts';
import { Multicast } from './multicast.ts';
import type { Node } from './node.ts';
import { Printer, type PrintFormat } from './printer.ts';

const MAX_LINKS = 100_000;
const MAX_ADDRESS_LENGTH = 1024;

export interface NetworkOptions extends Access {
  readonly port: number;
  readonly dataDirectory: string;
  /** The printer also consumes telemetry and command responses that no application is attached for. */
  readonly print: PrintFormat | 'off';
}

/** A small AMQP 1.0 messaging network with Hono's addresses. */
export async function startNetwork(options: NetworkOptions): Promise<ListeningServer> {
  requireLoginBeyondLoopback(options);
  const store = new EventStore(options.dataDirectory);
  const printer = options.print === 'off' ? undefined : new Printer(options.print);
  const nodes = new Map<string, Node>();
  let links = 0;

  function acceptLink(link: Sender | Receiver): AmqpError | undefined {
    const { address } = link;
    if (links >= MAX_LINKS) return { condition: 'amqp:resource-limit-exceeded', description: 'too many links' };
    const node = nodes.get(address) ?? createNode(address, store, printer);
    if (node === undefined) {
      const description = 'no such address: try telemetry/<tenant>, event/<tenant> or command/<tenant>';
      return { condition: 'amqp:not-found', description };
    }
    links++;
    nodes.set(address, node);
    node.attach(link);
    link.onLost = () => {
      links--;
      node.detach(link);
      if (node.unused) nodes.delete(address);
    };
    return undefined;
  }

  try {
    const names = { host: '--host', port: '--amqp-port' };
    const server = await listenAmqp({ ...options, names, onConnection: () => acceptLink });
    return { port: server.port, close: () => server.close().finally(() => store.close()) };
  } catch (error) {
    store.close();
    throw error;
  }
}

function createNode(address: string, store: EventStore, printer: Printer | undefined): Node | undefined {
  const [endpoint, name] = address.split('/');
  if (!name || address.length > MAX_ADDRESS_LENGTH) return undefined;
  const observer = printer?.print.bind(printer, address);
  switch (endpoint) {
    case 'event':
      return new EventQueue(address, store, observer);
    case 'telemetry':
    case 'command_response':
      return new Anycast(observer, observer !== undefined);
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
