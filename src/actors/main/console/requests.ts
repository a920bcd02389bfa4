// Reads what a caller of the API, or another instance, has sent.
import { z } from 'zod';
import { parseObject } from '../../../hono/json.ts';
import type { ConnectionQuery } from '../../../mailboxes/console.ts';
import type { DeviceQuery, SiteRequest } from '../../../mailboxes/site.ts';
import type { CommandOrder, TraceRequest } from '../../../observability/console-api.ts';
import { clip } from '../../../observability/shown-text.ts';
import { HttpError } from '../../../util/http-error.ts';
import type { InstanceApi } from './site/instance-api.ts';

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
const cursorTo = <Key>(key: z.ZodType<Key>) =>
  z
    .string()
    .transform((given) =>
      given ? key.safeParse(parseObject(Buffer.from(given, 'base64url').toString())?.key) : undefined,
    )
    .refine((parsed) => parsed?.success !== false, 'must be the "next" of an earlier page')
    .transform((parsed) => parsed?.data)
    .prefault('');

const FILTER = { tenant: text, device: text, clientId: text, address: text };
const search = text.transform((given) => given?.trim());
const PAGE = { search, limit: wholeNumber(1, 200).default(50) };
const POSITION = z.strictObject({ after: wholeNumber(0, Number.MAX_SAFE_INTEGER).default(0) });
const CONNECTION_QUERY = z.strictObject({
  ...FILTER,
  ...PAGE,
  after: cursorTo(SORT_KEY),
});
const isName = (given: string | undefined): boolean => !given?.includes('\0');
const NO_NAME = 'must not have a NUL character';
const DEVICE_QUERY = z.strictObject({
  ...PAGE,
  search: search.refine(isName, NO_NAME),
  tenant: text.refine(isName, NO_NAME),
  after: cursorTo(z.tuple([z.string().refine(isName), z.string().refine(isName)])),
});
const name = z
  .string(`must be a text of 1 to ${MAX_TEXT_LENGTH} characters`)
  .min(1)
  .max(MAX_TEXT_LENGTH)
  .refine(isName, NO_NAME);
const flag = z.boolean('must be true or false').default(false);
const COMMAND_QUERY = z.strictObject({
  tenant: name,
  device: name,
  limit: PAGE.limit,
  after: text.refine(isName, NO_NAME),
});
const COMMAND_ID = z.strictObject({ tenant: name, id: name });
/** The registry checks the rest. */
const COMMAND_ORDER = z.strictObject(
  {
    tenant: name,
    device: name,
    name,
    payload: z.string('must be a text').optional(),
    contentType: text,
    ttl: z.number('must be a number of seconds').optional(),
    oneWay: flag,
    atMostOnce: flag,
    key: name.optional(),
  },
  'must be a JSON object',
);
const SEARCH = z.strictObject({ search });
const TRACE_REQUEST = z.strictObject(
  {
    ...FILTER,
    payloads: flag,
    seconds: wholeNumber(1, 3600).default(300),
  },
  'must be a JSON object',
);

const id = z.string().max(MAX_TEXT_LENGTH);
const caller = z.object({ operator: text, forwardedFor: text, console: text });
const CALLS: { readonly [Method in keyof InstanceApi]: z.ZodType<Parameters<InstanceApi[Method]>[0]> } = {
  search: z.object({ ...FILTER, search, limit: z.int().min(1).max(500), after: SORT_KEY.optional() }),
  describe: z.object({ id }),
  disconnect: z.object({ id, caller }),
  refusals: z.object({ search }),
  follow: z.object({ id, filter: z.object(FILTER), payloads: z.boolean(), after: z.int().min(0), caller }),
  unfollow: z.object({ id }),
};

/** Throws if the call is not one that this release knows. */
export function serveCall(own: InstanceApi, method: string, request: unknown): Promise<object> {
  const known = z.keyof(z.object(CALLS)).parse(method);
  return own[known](CALLS[known].parse(request) as never);
}

export const readDeviceQuery = (query: unknown): DeviceQuery => read(DEVICE_QUERY, query);
export const readCommandQuery = (query: unknown): SiteRequest<'listCommands'> => read(COMMAND_QUERY, query);
export const readCommandId = (given: unknown): SiteRequest<'cancelCommand'> => read(COMMAND_ID, given);
export const readCommandOrder = (body: unknown): CommandOrder => read(COMMAND_ORDER, body);
export const readSearch = (query: unknown): string | undefined => read(SEARCH, query).search;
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
