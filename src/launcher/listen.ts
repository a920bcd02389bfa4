import { once } from 'node:events';
import type { AddressInfo, ListenOptions, Server } from 'node:net';
import { UserError } from '../util/user-error.ts';
import { hasClusterProxy, listenAtClusterProxy } from './cluster-proxy-client.ts';

/** Of its management page and of its cluster. They are also the defaults of the bundled network and registry. */
const RABBITMQ_PORTS: readonly unknown[] = [15_672, 25_672];

/** The settings or flags that a user would change to listen elsewhere. */
export interface ListenerNames {
  readonly host: string;
  readonly port: string;
}

/** Resolves with the port in use. */
export async function listen(server: Server, options: ListenOptions, names: ListenerNames): Promise<number> {
  try {
    if (hasClusterProxy()) return await listenAtClusterProxy(server, options);
    await once(server.listen(options), 'listening');
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    const { host, port } = options;
    if (code === 'EADDRINUSE') {
      const holder = RABBITMQ_PORTS.includes(port) ? ', perhaps by RabbitMQ, which has the same default' : '';
      throw new UserError(`Port ${port} on ${host} is taken${holder}: free it or change ${names.port}`);
    }
    if (code === 'EACCES') throw new UserError(`Port ${port} needs more privileges: change ${names.port}`);
    throw new UserError(`Cannot listen on ${host} (${code ?? message}): change ${names.host}`);
  }
  return (server.address() as AddressInfo).port;
}
