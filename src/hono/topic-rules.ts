// A tenant's `ext.topics`, which give Hono's meanings to the fixed topics of other firmware.
import { isTopicFilter } from '../mqtt/topics.ts';
import type { Failure } from './failure.ts';
import { isObject, requiredText, text } from './json.ts';
import { isSymbol } from './messages.ts';
import type { JsonObject, TopicRule } from './model.ts';

export const NO_RULES: readonly TopicRule[] = [];
const MAX_RULES = 64;
const MAX_TEXT_LENGTH = 256;
const MEANINGS = ['telemetry', 'event', 'response', 'ignore'] as const;
const PLACEHOLDERS = ['{device}', '{command}', '{request}', '{status}'] as const;
const PUBLISH_KEYS = ['publish', 'as', 'content-type', 'mapper'];
const COMMAND_KEYS = ['command', 'mapper'];

type Placeholder = (typeof PLACEHOLDERS)[number];

/** The rules that can be used, and why the others cannot. */
export function parseTopicRules(value: unknown): { rules: readonly TopicRule[]; faults: string[] } {
  if (value === undefined || value === null) return { rules: NO_RULES, faults: [] };
  if (!Array.isArray(value)) return { rules: NO_RULES, faults: ['expected a list of topic rules'] };
  const faults = value.length > MAX_RULES ? [`a tenant can have ${MAX_RULES} topic rules, not ${value.length}`] : [];
  const rules = value.slice(0, MAX_RULES).flatMap((fields, at) => {
    try {
      return parseRule(fields, at + 1);
    } catch (error) {
      faults.push(`rule ${at + 1}: ${(error as Error).message}`);
      return [];
    }
  });
  return { rules, faults };
}

function parseRule(fields: unknown, number: number): TopicRule {
  if (!isObject(fields) || 'publish' in fields === 'command' in fields) {
    throw new Error('expected an object with either "publish" or "command"');
  }
  const isCommand = 'command' in fields;
  checkFields(fields, isCommand ? COMMAND_KEYS : PUBLISH_KEYS);
  const kind = isCommand ? 'command' : MEANINGS.find((meaning) => meaning === fields.as);
  if (kind === undefined) throw new Error(`"as" must be one of ${MEANINGS.join(', ')}`);
  const levels = parsePattern(requiredText(fields, isCommand ? 'command' : 'publish'));
  const [contentType, mapper] = [text(fields, 'content-type'), text(fields, 'mapper')];
  if (kind === 'response' && !levels.includes('{request}')) throw new Error('a response needs a level {request}');
  if (kind === 'command' && levels.includes('{status}')) throw new Error('a command has no {status}');
  if (contentType !== undefined && !isSymbol(contentType)) throw new Error('"content-type" is not printable ASCII');
  return { number, kind, levels, contentType, mapper: mapper || undefined };
}

function checkFields(fields: JsonObject, known: readonly string[]): void {
  for (const [key, value] of Object.entries(fields)) {
    if (/^[_$]?comment$/.test(key)) continue;
    if (!known.includes(key)) {
      throw new Error(`unknown key ${JSON.stringify(key.slice(0, 32))}: the known ones are ${known.join(', ')}`);
    }
    if (typeof value === 'string' && value.length > MAX_TEXT_LENGTH) {
      throw new Error(`"${key}" is longer than ${MAX_TEXT_LENGTH} characters`);
    }
  }
}

function parsePattern(pattern: string): string[] {
  if (!isTopicFilter(pattern)) throw new Error('+ and # must each be a whole level, and # the last');
  // Such a rule looks right, and never matches.
  if (/[\p{C}\p{Zl}\p{Zp}]|^\s|\s$/u.test(pattern)) {
    throw new Error('the pattern has an invisible character, or a blank at its start or end');
  }
  const levels = pattern.split('/');
  for (const [at, level] of levels.entries()) {
    if (isPlaceholder(level) && levels.indexOf(level) < at) throw new Error(`${level} is given twice`);
    if (!isPlaceholder(level) && /[{}]/.test(level)) {
      throw new Error(`the level "${level}" has a brace, but is not one of ${PLACEHOLDERS.join(', ')}`);
    }
  }
  return levels;
}

export function isPlaceholder(level: string): level is Placeholder {
  return (PLACEHOLDERS as readonly string[]).includes(level);
}

/** Of a topic's `levels`, the one that stands where the rule has the placeholder. */
export function levelAt(rule: TopicRule, placeholder: Placeholder, levels: readonly string[]): string | undefined {
  return levels[rule.levels.indexOf(placeholder)];
}

/** Whether a topic's levels fit the rule's pattern. An empty `{device}` would stand for the client, so it does not. */
export function fitsPattern({ levels: pattern }: TopicRule, levels: readonly string[]): boolean {
  const hasLength = pattern.at(-1) === '#' ? levels.length >= pattern.length - 1 : levels.length === pattern.length;
  return (
    hasLength &&
    pattern.every((wanted, at) =>
      wanted === '{device}'
        ? levels[at] !== ''
        : wanted === levels[at] || wanted === '+' || wanted === '#' || isPlaceholder(wanted),
    )
  );
}

export function namingRule<Cause extends Failure>(cause: Cause, rule: TopicRule | undefined): Cause {
  return rule === undefined ? cause : { ...cause, detail: `${cause.detail} (topic rule ${rule.number})` };
}

export function matchingNoRule(cause: Failure): Failure {
  return { ...cause, detail: `no topic rule matches, and ${cause.detail}` };
}
