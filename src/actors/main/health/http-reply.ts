import type { IncomingMessage, OutgoingHttpHeaders } from 'node:http';

export interface HttpReply {
  readonly status: number;
  readonly type: string;
  readonly body: string;
  readonly headers?: OutgoingHttpHeaders;
}

export type HttpHandler = (request: IncomingMessage) => HttpReply | Promise<HttpReply>;

export function plainReply(status: number, text: string, headers: OutgoingHttpHeaders = {}): HttpReply {
  return { status, type: 'text/plain', body: `${text}\n`, headers };
}
