// Keeps the health port's memory bounded, however many requests a client sends and however little it reads.
import type { RequestListener, ServerResponse } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { type Turn, TurnQueue } from '../../../util/turn-queue.ts';

/** Requests that wait behind another on their connection, on all connections together. */
const MAX_PIPELINED = 2048;
/** Each keeps its own reading of the metrics. */
const MAX_LONG_BODIES = 4;
/** Half of the time that Prometheus gives a scrape, so that clients that do not read cannot make it fail. */
const LONG_BODY_MS = 5000;

/** Passes a request on only when the earlier ones of its connection have been answered. */
export function oneAtATime(respond: RequestListener): RequestListener {
  let pipelined = 0;
  return async (request, response) => {
    if (response.socket === null) {
      if (pipelined >= MAX_PIPELINED) request.socket.destroy();
      if (request.socket.destroyed) return;
      pipelined++;
      await new Promise((resolve) => {
        response.once('socket', resolve);
        request.once('close', resolve);
      });
      pipelined--;
    }
    if (!request.socket.destroyed) respond(request, response);
  };
}

/** The function that it returns makes a body only when its turn comes, and only as fast as the client reads. */
export function longBodySender(
  body: () => AsyncIterable<string>,
  onFault: (error: Error) => void,
): (response: ServerResponse) => void {
  const turns = new TurnQueue(() => MAX_LONG_BODIES, LONG_BODY_MS);
  return (response) => {
    if (response.req.socket.destroyed) return;
    const turn: Turn = {
      start: () =>
        void pipeline(body, betweenOtherWork, response).catch((error: NodeJS.ErrnoException) => {
          if (error.code !== 'ERR_STREAM_PREMATURE_CLOSE') onFault(error);
        }),
      evict: () => response.destroy(),
    };
    response.once('close', () => turns.remove(turn));
    turns.add(turn);
  };
}

/** A client that reads fast would otherwise keep main from accepting devices. */
async function* betweenOtherWork(pieces: AsyncIterable<string>): AsyncGenerator<string> {
  for await (const piece of pieces) {
    yield piece;
    await nextTurn();
  }
}
