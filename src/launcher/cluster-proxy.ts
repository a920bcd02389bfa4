// Under PM2's cluster mode the launcher is the cluster worker, so it alone can share ports with the process that
// it replaces. It listens on behalf of the adapter and passes each socket down.
import type { ChildProcess } from 'node:child_process';
import { type AddressInfo, createServer, type ListenOptions, type Server, type Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { failReload, reloadThroughPm2 } from './pm2-requests.ts';

export type ProxyRequest =
  | { readonly kind: 'listen'; readonly id: number; readonly options: ListenOptions }
  | { readonly kind: 'close'; readonly id: number }
  | { readonly kind: 'over-memory' | 'reload-failed' };

export type ProxyNotice = { readonly id: number } & (
  | { readonly kind: 'listening'; readonly port: number }
  | { readonly kind: 'failed'; readonly code: string | undefined }
  | { readonly kind: 'connection' | 'closed' }
);

/** Sockets wait here while the adapter is busy. */
const MAX_WAITING_SOCKETS = 16_384;

export function addressOf({ host, port }: ListenOptions): string {
  return `${host}:${port}`;
}

export function serveAsClusterProxy(child: ChildProcess): void {
  const servers = new Map<number, Server>();
  const tell = (notice: ProxyNotice): void => void child.send(notice, () => {});
  const tellPm2 = (data: object): void => void process.send?.({ type: 'axm:option:configuration', data });
  const addresses: string[] = [];
  let waiting = 0;

  function passDown(id: number, socket: Socket): void {
    socket.on('error', () => socket.destroy());
    if (waiting >= MAX_WAITING_SOCKETS) socket.destroy();
    else {
      waiting++;
      child.send({ kind: 'connection', id } satisfies ProxyNotice, socket, (error) => {
        waiting--;
        if (error) socket.destroy();
      });
    }
  }

  function listen(id: number, options: ListenOptions): void {
    const server = createServer({ pauseOnConnect: true, noDelay: true }, (socket) => passDown(id, socket));
    servers.set(id, server);
    server.on('error', ({ code }: NodeJS.ErrnoException) => tell({ kind: 'failed', id, code }));
    server.listen(options, () => {
      // For the trial before a reload, which finds these ports taken.
      addresses.push(addressOf(options));
      tellPm2({ addresses });
      tell({ kind: 'listening', id, port: (server.address() as AddressInfo).port });
    });
  }

  child.on('message', (request: ProxyRequest) => {
    if (request.kind === 'listen') listen(request.id, request.options);
    else if (request.kind === 'over-memory') reloadThroughPm2();
    else if (request.kind === 'reload-failed') failReload();
    else if (request.kind === 'close') {
      // From now on the cluster gives connections to other workers. Those passed down are ahead of the notice.
      servers.get(request.id)?.close();
      tell({ kind: 'closed', id: request.id });
    }
  });
  // PM2 collects a worker's log from these two functions, not from its file descriptors.
  for (const name of ['stdout', 'stderr'] as const) {
    const input = child[name];
    if (input) createInterface({ input }).on('line', (line) => process[name].write(`${line}\n`));
  }
  // So that `pm2 list` and `pm2 monit` show the adapter's CPU and memory, not ours.
  tellPm2({ pid: child.pid });
}
