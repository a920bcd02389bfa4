// The adapter's side of cluster-proxy.ts.

import type { ListenOptions, Server, Socket } from 'node:net';
import { CLUSTER_PROXY_VARIABLE } from '../util/cluster-proxy-variable.ts';
import type { ProxyNotice, ProxyRequest } from './cluster-proxy.ts';

const MEMORY_CHECK_INTERVAL_MS = 5000;

let lastId = 0;

export function hasClusterProxy(): boolean {
  return process.env[CLUSTER_PROXY_VARIABLE] !== undefined && process.send !== undefined;
}

/** 'ready' is passed on to PM2, also by a launcher that is no cluster proxy. */
export function tellClusterProxy(request: ProxyRequest | 'ready'): void {
  process.send?.(request, undefined, undefined, () => {});
}

/** Makes `server` get its connections from the cluster proxy, until its `close` has called back. Resolves with the port. */
export function listenAtClusterProxy(server: Server, options: ListenOptions): Promise<number> {
  const id = ++lastId;
  const opened = Promise.withResolvers<number>();
  const closed = Promise.withResolvers<void>();
  const onNotice = (notice: ProxyNotice, socket: Socket | undefined): void => {
    if (notice.id !== id) return;
    if (notice.kind === 'listening') opened.resolve(notice.port);
    else if (notice.kind === 'failed') opened.reject(Object.assign(new Error(notice.code), { code: notice.code }));
    else if (notice.kind === 'closed') closed.resolve();
    else if (socket !== undefined) server.emit('connection', Object.assign(socket, { allowHalfOpen: true }));
  };
  process.on('message', onNotice as NodeJS.MessageListener);
  process.once('disconnect', closed.resolve);
  server.close = (done) => {
    tellClusterProxy({ kind: 'close', id });
    void closed.promise.then(() => {
      process.off('message', onNotice);
      server.emit('close');
      done?.();
    });
    return server;
  };
  tellClusterProxy({ kind: 'listen', id, options });
  return opened.promise.then((port) => {
    server.emit('listening');
    return port;
  });
}

/** Lets the cluster proxy know when we are above PM2's `max_memory_restart`: PM2 itself measures only the cluster proxy. */
export function reportMemoryToClusterProxy(): void {
  const limit = Number(process.env.max_memory_restart);
  if (!hasClusterProxy() || !(limit > 0)) return;
  const timer = setInterval(() => {
    if (process.memoryUsage.rss() <= limit || !process.connected) return;
    clearInterval(timer);
    tellClusterProxy({ kind: 'over-memory' });
  }, MEMORY_CHECK_INTERVAL_MS).unref();
}
