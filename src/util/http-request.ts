import type { Agent, ClientRequest, IncomingMessage } from 'node:http';
import type { AgentOptions, RequestOptions } from 'node:https';
import { timerDelay } from './timer-delay.ts';

export interface HttpRequest extends RequestOptions {
  /** With one, the method is POST. */
  readonly body?: Uint8Array | string;
  /** Until the reply is complete. */
  readonly timeoutMs: number;
  /** With it, `timeoutMs` starts only once the connection stands, TLS included. */
  readonly connectTimeoutMs?: number;
  readonly maxReplyBytes: number;
}

export interface HttpReply {
  readonly status: number;
  /** Names and values by turns, as they were sent. */
  readonly rawHeaders: readonly string[];
  readonly body: Buffer;
}

/** An import of node:http would load undici on this thread. */
const clientFor = (isSecure: boolean) =>
  isSecure ? process.getBuiltinModule('node:https') : process.getBuiltinModule('node:http');

/** Keeps connections for further requests, each until it has been idle for `options.timeout`. */
export function keepAliveAgent(isSecure: boolean, options: AgentOptions): Agent {
  return new (clientFor(isSecure).Agent)({ keepAlive: true, ...options });
}

/**
 * One exchange, bounded in time and size: a reply that is too large gives a RangeError. It follows no redirect, and
 * without an `agent` keeps no connection.
 */
export async function httpRequest(url: URL, request: HttpRequest): Promise<HttpReply> {
  const { body, timeoutMs, connectTimeoutMs, maxReplyBytes, ...options } = request;
  const isSecure = url.protocol === 'https:';
  const method = body === undefined ? 'GET' : 'POST';
  const outgoing = clientFor(isSecure).request(url, { agent: false, method, ...options });
  const { promise, resolve, reject } = Promise.withResolvers<HttpReply>();
  let timer: NodeJS.Timeout | undefined;
  const allow = (ms: number, awaited: string): void => {
    clearTimeout(timer);
    // One more turn, in which a thread that was stalled reads what has arrived meanwhile.
    const own = setTimeout(
      () => setImmediate(() => own === timer && reject(new Error(`no ${awaited} in ${ms} ms`))),
      timerDelay(ms),
    );
    timer = own;
  };
  if (connectTimeoutMs === undefined) allow(timeoutMs, 'answer');
  else {
    allow(connectTimeoutMs, 'connection');
    whenConnected(outgoing, isSecure, () => allow(timeoutMs, 'answer'));
  }
  outgoing.on('error', reject).on('response', (incoming) => readReply(incoming, maxReplyBytes).then(resolve, reject));
  outgoing.end(body);
  try {
    return await promise;
  } catch (error) {
    outgoing.destroy();
    // Node gives one error for each address of a name, in an AggregateError that has no message.
    throw error instanceof AggregateError ? error.errors[0] : error;
  } finally {
    clearTimeout(timer);
  }
}

function whenConnected(outgoing: ClientRequest, isSecure: boolean, listener: () => void): void {
  outgoing.once('socket', (socket) => {
    if (outgoing.reusedSocket) listener();
    else socket.once(isSecure ? 'secureConnect' : 'connect', listener);
  });
}

async function readReply(incoming: IncomingMessage, maxBytes: number): Promise<HttpReply> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of incoming as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size > maxBytes) throw new RangeError(`the answer has more than ${maxBytes} bytes`);
    chunks.push(chunk);
  }
  return { status: incoming.statusCode ?? 0, rawHeaders: incoming.rawHeaders, body: Buffer.concat(chunks) };
}

/** Undefined unless the text is an http or https URL. */
export function parseHttpUrl(text: string): URL | undefined {
  const url = URL.parse(text.trim());
  return url?.protocol === 'http:' || url?.protocol === 'https:' ? url : undefined;
}
