import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Logger } from '../../../observability/log.ts';
import { type Turn, TurnQueue } from '../../../util/turn-queue.ts';
import { plainReply } from './http-reply.ts';
import { answer, type Routes } from './router.ts';

/** Requests that wait behind another on their connection, on all connections together. */
const MAX_PIPELINED = 2048;
/** Each keeps its own reading of the metrics. */
const MAX_LONG_BODIES = 4;
/** Half of the time that Prometheus gives a scrape, so that clients that do not read cannot make it fail. */
const LONG_BODY_MS = 5000;
const COMMON_HEADERS = { 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' };

/** Answers requests in bounded memory, however many a client sends and however little it reads. */
export function createResponder(routes: Routes, log: Logger): RequestListener {
  const longBodies = new TurnQueue(() => MAX_LONG_BODIES, LONG_BODY_MS);
  let pipelined = 0;
  const logFailure = (err: unknown): void => log.error({ err }, 'a health request failed');

  async function awaitEarlierReplies(request: IncomingMessage, response: ServerResponse): Promise<void> {
    if (pipelined >= MAX_PIPELINED) request.socket.destroy();
    if (request.socket.destroyed) return;
    pipelined++;
    await new Promise((resolve) => {
      response.once('socket', resolve);
      request.once('close', resolve);
    });
    pipelined--;
  }

  function stream(body: () => AsyncIterable<string>, response: ServerResponse): void {
    const turn: Turn = {
      start: () =>
        void pipeline(body, betweenOtherWork, response).catch((error: NodeJS.ErrnoException) => {
          if (error.code !== 'ERR_STREAM_PREMATURE_CLOSE') logFailure(error);
        }),
      evict: () => response.destroy(),
    };
    response.once('close', () => longBodies.remove(turn));
    longBodies.add(turn);
  }

  return async (request, response) => {
    if (response.socket === null) await awaitEarlierReplies(request, response);
    if (request.socket.destroyed) return;
    const { status, type, body, headers } = await answer(routes, request).catch((error: unknown) => {
      logFailure(error);
      return plainReply(500, 'Internal error');
    });
    response.writeHead(status, { 'content-type': `${type}; charset=utf-8`, ...COMMON_HEADERS, ...headers });
    if (typeof body === 'string') response.end(body);
    else if (!request.socket.destroyed) stream(body, response);
  };
}

/** A client that reads fast would otherwise keep main from accepting devices. */
async function* betweenOtherWork(pieces: AsyncIterable<string>): AsyncGenerator<string> {
  for await (const piece of pieces) {
    yield piece;
    await nextTurn();
  }
}
