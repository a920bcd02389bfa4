// A tenant's `ext.topics`. An adapter skips a faulty rule, so none may be stored.
import { z } from 'zod';
import { parseTopicRules } from '../../hono/topic-rules.ts';
import { firstIssue } from '../../util/http-error.ts';
import { mapperName } from './mapper-names.ts';

export function topicRulesFault(value: unknown): string | undefined {
  const { rules, faults } = parseTopicRules(value);
  for (const { number, mapper } of rules) {
    const { error } = mapperName.optional().safeParse(mapper);
    if (error) faults.push(`rule ${number}: "mapper": ${firstIssue(error)}`);
  }
  return faults[0];
}

export const topicRules = z
  .unknown()
  .refine((value) => topicRulesFault(value) === undefined, { error: ({ input }) => topicRulesFault(input) })
  .meta({ type: 'array', items: { type: 'object' }, description: "Rules for topics that are not Hono's" });
