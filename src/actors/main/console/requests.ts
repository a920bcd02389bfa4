// Reads what a caller of the API has sent.
import type { IncomingMessage } from 'node:http';
import { parseObject } from '../../../hono/json.ts';
import type { ConnectionQuery, SortKey } from '../../../mailboxes/console.ts';
import type { ClientFilter, TraceRequest } from '../../../observability/console-api.ts';
import { clip } from '../../../observability/shown-text.ts';

const FILTER_FIELDS = ['tenant', 'device', 'clientId', 'address'] as const;
const MAX_TEXT_LENGTH = 1024;
const MAX_BODY_BYTES = 32 * 1024;
const PAGE_SIZE = { fallback: 50, min: 1, max: 200 };
const TRACE_SECONDS = { fallback: 300, min: 1, max: 3600 };
const POSITION = { fallback: 0, min: 0, max: Number.MAX_SAFE_INTEGER };

type Given = Readonly<Record<string, unknown>>;

/** Its message is for the caller. */
export class RequestError extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

export function readConnectionQuery(query: URLSearchParams): ConnectionQuery {
  const given = only(Object.fromEntries(query), [...FILTER_FIELDS, 'search', 'limit', 'after']);
  const after = query.get('after');
  return {
    ...readFilter(given),
    search: readText(given, 'search')?.trim(),
    limit: readNumber(given, 'limit', PAGE_SIZE),
    after: after ? readCursor(after) : undefined,
  };
}

export function readPosition(query: URLSearchParams): number {
  return readNumber(only(Object.fromEntries(query), ['after']), 'after', POSITION);
}

export async function readTraceRequest(message: IncomingMessage): Promise<TraceRequest & { seconds: number }> {
  const given = only(await readJson(message), [...FILTER_FIELDS, 'payloads', 'seconds']);
  const filter = readFilter(given);
  const { payloads = false } = given;
  if (!filter.device && !filter.clientId && !filter.address)
    throw invalid('A trace needs a device, a clientId or an address');
  if (typeof payloads !== 'boolean') throw invalid('payloads must be true or false');
  return { ...filter, payloads, seconds: readNumber(given, 'seconds', TRACE_SECONDS) };
}

export function printCursor(key: SortKey): string {
  return Buffer.from(JSON.stringify({ key })).toString('base64url');
}

function readCursor(text: string): SortKey {
  const key = parseObject(Buffer.from(text, 'base64url').toString())?.key;
  if (Array.isArray(key) && key.map((part) => typeof part).join() === 'string,string,string,number') {
    return key as unknown as SortKey;
  }
  throw invalid('after must be the "next" of an earlier page');
}

async function readJson(message: IncomingMessage): Promise<Given> {
  // A form on another site can post text that looks like JSON, but cannot give it this type.
  if (!/^application\/json\s*(;|$)/i.test(message.headers['content-type'] ?? '')) {
    throw new RequestError(415, 'The Content-Type must be application/json');
  }
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of message as AsyncIterable<Buffer>) {
      size += chunk.length;
      if (size <= MAX_BODY_BYTES) chunks.push(chunk);
    }
  } catch {
    throw invalid('The body was cut short');
  }
  if (size > MAX_BODY_BYTES) throw new RequestError(413, `The body may have ${MAX_BODY_BYTES} bytes`);
  const body = parseObject(Buffer.concat(chunks).toString());
  if (body === undefined) throw invalid('The body must be a JSON object');
  return body;
}

function only(given: Given, names: readonly string[]): Given {
  const unknown = Object.keys(given).find((name) => !names.includes(name));
  if (unknown !== undefined) throw invalid(`${JSON.stringify(clip(unknown))} is not known. Use ${names.join(', ')}`);
  return given;
}

function readFilter(given: Given): ClientFilter {
  return Object.fromEntries(FILTER_FIELDS.map((name) => [name, readText(given, name)]));
}

/** An empty text is as good as none. */
function readText(given: Given, name: string): string | undefined {
  const { [name]: text = '' } = given;
  if (typeof text === 'string' && text.length <= MAX_TEXT_LENGTH) return text || undefined;
  throw invalid(`${name} must be a text of at most ${MAX_TEXT_LENGTH} characters`);
}

function readNumber(given: Given, name: string, { fallback, min, max }: typeof PAGE_SIZE): number {
  const { [name]: value = fallback } = given;
  const number = typeof value === 'string' && /^\d+$/.test(value) ? Number(value) : value;
  if (typeof number === 'number' && Number.isInteger(number) && number >= min && number <= max) return number;
  throw invalid(`${name} must be a whole number from ${min} to ${max}`);
}

function invalid(message: string): RequestError {
  return new RequestError(400, message);
}
