// The adapter's side of front.ts.
import type { ListenOptions, Server, Socket } from 'node:net';
import { FRONT_VARIABLE, type FrontNotice, type FrontRequest } from './cluster-proxy.ts';

const MEMORY_CHECK_INTERVAL_MS = 5000;

let lastId = 0;

export function hasFront(): boolean {
  return process.env[FRONT_VARIABLE] !== undefined && process.send !== undefined;
}

/** Makes `server` get its connections from the front, until its `close` has called back. Resolves with the port. */
export function listenAtFront(server: Server, options: ListenOptions): Promise<number> {
  const id = ++lastId;
  const ask = (request: FrontRequest): void => void process.send?.(request, undefined, undefined, () => {});
  const opened = Promise.withResolvers<number>();
  const closed = Promise.withResolvers<void>();
  const onNotice = (notice: FrontNotice, socket: Socket | undefined): void => {
    if (notice.id !== id) return;
    if (notice.kind === 'listening') opened.resolve(notice.port);
    else if (notice.kind === 'failed') opened.reject(Object.assign(new Error(notice.code), { code: notice.code }));
    else if (notice.kind === 'closed') closed.resolve();
    else if (socket !== undefined) server.emit('connection', Object.assign(socket, { allowHalfOpen: true }));
  };
  process.on('message', onNotice as NodeJS.MessageListener);
  process.once('disconnect', closed.resolve);
  server.close = (done) => {
    ask({ kind: 'close', id });
    void closed.promise.then(() => {
      process.off('message', onNotice);
      server.emit('close');
      done?.();
    });
    return server;
  };
  ask({ kind: 'listen', id, options });
  return opened.promise.then((port) => {
    server.emit('listening');
    return port;
  });
}

/** Lets the front know when we are above PM2's `max_memory_restart`: PM2 itself measures only the front. */
export function reportMemoryToFront(): void {
  const limit = Number(process.env.max_memory_restart);
  if (!hasFront() || !(limit > 0)) return;
  const timer = setInterval(() => {
    if (process.memoryUsage.rss() <= limit || !process.connected) return;
    clearInterval(timer);
    process.send?.({ kind: 'over-memory' } satisfies FrontRequest);
  }, MEMORY_CHECK_INTERVAL_MS).unref();
}
