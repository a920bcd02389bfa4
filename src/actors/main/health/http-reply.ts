import type { OutgoingHttpHeaders } from 'node:http';
import type { Redact } from '../../../config/redaction.ts';

export interface HttpReply {
  readonly status: number;
  readonly type: string;
  /** A long body is made only when its turn comes, and only as fast as the client reads. */
  readonly body: string | (() => AsyncIterable<string>);
  readonly headers?: OutgoingHttpHeaders;
}

/** `redact` is for the texts that can name a peer, whose host an expression may have made from a secret. */
export function jsonReply(status: number, data: object, redact?: Redact): HttpReply {
  const mask = (key: string, value: unknown): unknown =>
    key === 'detail' || key === 'peers' ? redact?.(value) : value;
  return { status, type: 'application/json', body: JSON.stringify(data, redact && mask) };
}

export function plainReply(status: number, text: string, headers: OutgoingHttpHeaders = {}): HttpReply {
  return { status, type: 'text/plain', body: `${text}\n`, headers };
}
