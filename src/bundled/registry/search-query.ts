import { z } from 'zod';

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

/** A parameter of the query that is written in digits alone. */
export function wholeNumber(max = Number.MAX_SAFE_INTEGER) {
  return z.preprocess(
    (given) => (/^\d{1,15}$/.test(String(given)) ? Number(given) : given),
    z.int('expected a whole number from 0').min(0).max(max),
  );
}

/** A parameter that may be repeated, and is JSON each time. */
function jsonTerms<Term>(term: z.ZodType<Term>, description: string) {
  const json = z.string().transform((given, context): unknown => {
    try {
      return JSON.parse(given);
    } catch {
      return context.addIssue('expected JSON');
    }
  });
  const list = z.array(json.pipe(term)).max(MAX_TERMS);
  return z
    .preprocess((given) => [given].flat(), list)
    .default([])
    .describe(description);
}

export const trueOrFalse = z.stringbool({ truthy: ['true'], falsy: ['false'] });

/** The parameters of every list. */
export const pageQuery = z.object({
  pageSize: wholeNumber(MAX_PAGE_SIZE).default(DEFAULT_PAGE_SIZE).describe(`${DEFAULT_PAGE_SIZE} unless it is given`),
  pageOffset: wholeNumber().default(0).describe('How many results to skip'),
});

export const searchQuery = pageQuery.extend({
  filterJson: jsonTerms(filter, 'Such as {"field":"/ext/kind","value":"pump*"}. All must hold'),
  sortJson: jsonTerms(sort, 'Such as {"field":"/ext/floor","direction":"desc"}'),
  isGateway: trueOrFalse.optional().describe('true or false. For devices only'),
});

export type SearchQuery = z.output<typeof searchQuery>;
export type SearchFilter = z.output<typeof filter>;
