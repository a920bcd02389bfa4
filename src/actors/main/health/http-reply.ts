import type { OutgoingHttpHeaders } from 'node:http';

export interface HttpReply {
  readonly status: number;
  readonly type: string;
  readonly body: string;
  readonly headers?: OutgoingHttpHeaders;
}

export function jsonReply(status: number, data: object): HttpReply {
  return { status, type: 'application/json', body: JSON.stringify(data) };
}

export function plainReply(status: number, text: string, headers: OutgoingHttpHeaders = {}): HttpReply {
  return { status, type: 'text/plain', body: `${text}\n`, headers };
}
