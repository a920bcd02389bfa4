import { z } from 'zod';
import { RegistryError } from './registry-error.ts';
import { parse } from './validation.ts';

const DEFAULT_PAGE_SIZE = 30;
const MAX_PAGE_SIZE = 200;
const MAX_TERMS = 10;

const text = z.string().refine((value) => !value.includes('\0'), { error: 'expected text without NUL' });

/** RFC 6901, as the list of its names. */
const field = text.regex(/^(\/([^/~]|~[01])*)+$/, 'expected a JSON pointer such as /ext/kind').transform((pointer) =>
  pointer
    .split('/')
    .slice(1)
    .map((name) => name.replaceAll('~1', '/').replaceAll('~0', '~')),
);

const filter = z.object({
  field,
  op: z.literal('eq').optional(),
  value: z.union([text, z.number(), z.boolean()], { error: 'expected a string, a number or a boolean' }),
});

const sort = z.object({
  field,
  direction: z
    .string()
    .toLowerCase()
    .pipe(z.enum(['asc', 'desc']))
    .default('asc'),
});

const wholeNumber = z
  .string()
  .regex(/^\d{1,15}$/, 'expected a whole number from 0')
  .transform(Number);

const query = z.object({
  pageSize: wholeNumber.pipe(z.number().max(MAX_PAGE_SIZE)).default(DEFAULT_PAGE_SIZE),
  pageOffset: wholeNumber.default(0),
  filterJson: z.array(filter).max(MAX_TERMS),
  sortJson: z.array(sort).max(MAX_TERMS),
  isGateway: z.stringbool({ truthy: ['true'], falsy: ['false'] }).optional(),
});

export type SearchQuery = z.output<typeof query>;
export type SearchFilter = z.output<typeof filter>;

export function parseSearchQuery(parameters: URLSearchParams): SearchQuery {
  const jsonOf = (name: string): unknown[] => {
    try {
      return parameters.getAll(name).map((value) => JSON.parse(value));
    } catch {
      throw new RegistryError(400, `${name}: expected JSON`);
    }
  };
  const given = { ...Object.fromEntries(parameters), filterJson: jsonOf('filterJson'), sortJson: jsonOf('sortJson') };
  return parse(query, given);
}
