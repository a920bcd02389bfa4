// Reads what a caller of the API has sent.
import { z } from 'zod';
import { parseObject } from '../../../hono/json.ts';
import type { ConnectionQuery } from '../../../mailboxes/console.ts';
import type { TraceRequest } from '../../../observability/console-api.ts';
import { clip } from '../../../observability/shown-text.ts';
import { HttpError } from '../../../util/http-error.ts';

const MAX_TEXT_LENGTH = 1024;

/** An empty text is as good as none. */
const text = z
  .string(`must be a text of at most ${MAX_TEXT_LENGTH} characters`)
  .max(MAX_TEXT_LENGTH)
  .optional()
  .transform((given) => given || undefined);

const wholeNumber = (min: number, max: number) =>
  z.preprocess(
    (given) => (typeof given === 'string' && /^\d+$/.test(given) ? Number(given) : given),
    z.int(`must be a whole number from ${min} to ${max}`).min(min).max(max),
  );

const SORT_KEY = z.tuple([z.string(), z.string(), z.string(), z.number()]);
const cursor = z
  .string()
  .transform((given) =>
    given ? SORT_KEY.safeParse(parseObject(Buffer.from(given, 'base64url').toString())?.key) : undefined,
  )
  .refine((parsed) => parsed?.success !== false, 'must be the "next" of an earlier page')
  .transform((parsed) => parsed?.data);

const FILTER = { tenant: text, device: text, clientId: text, address: text };
const POSITION = z.strictObject({ after: wholeNumber(0, Number.MAX_SAFE_INTEGER).default(0) });
const CONNECTION_QUERY = z.strictObject({
  ...FILTER,
  search: text.transform((given) => given?.trim()),
  limit: wholeNumber(1, 200).default(50),
  after: cursor.prefault(''),
});
const TRACE_REQUEST = z.strictObject(
  {
    ...FILTER,
    payloads: z.boolean('must be true or false').default(false),
    seconds: wholeNumber(1, 3600).default(300),
  },
  'must be a JSON object',
);

export const readConnectionQuery = (query: unknown): ConnectionQuery => read(CONNECTION_QUERY, query);
export const readPosition = (query: unknown): number => read(POSITION, query).after;

export function readTraceRequest(body: unknown): TraceRequest & { seconds: number } {
  const request = read(TRACE_REQUEST, body);
  if (request.device || request.clientId || request.address) return request;
  throw new HttpError(400, 'A trace needs a device, a clientId or an address');
}

function read<Schema extends z.ZodObject>(schema: Schema, given: unknown): z.output<Schema> {
  const { data, error } = schema.safeParse(given);
  const issue = error?.issues[0];
  if (issue === undefined) return data as z.output<Schema>;
  if (issue.code !== 'unrecognized_keys')
    throw new HttpError(400, `${issue.path.join() || 'The body'} ${issue.message}`);
  const known = Object.keys(schema.shape).join(', ');
  throw new HttpError(400, `${JSON.stringify(clip(issue.keys[0]))} is not known. Use ${known}`);
}
