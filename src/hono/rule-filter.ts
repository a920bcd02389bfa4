// Filters that a tenant's `command` rules grant, and the topics of their commands.
import { isTopicFilter } from '../mqtt/topics.ts';
import type { Failure } from './failure.ts';
import { checkedTopic, type NamedCommand } from './filter.ts';
import type { TopicRule } from './model.ts';
import { isPlaceholder } from './topic-rules.ts';

/** Each command is tried against each rule and filter, so a filter must not be as long as MQTT allows. */
const MAX_FILTER_LENGTH = 1024;

/** It is only its text, so that it always means what the tenant's rules say now. */
export interface RuleFilter {
  readonly kind: 'rule';
  readonly text: string;
}

/** What a filter and a rule have in common. */
export interface RuleMatch {
  readonly rule: TopicRule;
  /** The filter's levels. */
  readonly filter: readonly string[];
  /** Undefined for the client itself. */
  readonly deviceId: string | undefined;
  /** The filter has a wildcard for `{device}`, and so also takes the commands of the devices behind the client. */
  readonly anyDevice: boolean;
  /** The rule's levels, with the filter's in place of its `+` and `#`. */
  readonly levels: readonly string[];
}

/** None for a filter that no rule could grant. */
export function filterLevels(text: string): string[] {
  return text.length <= MAX_FILTER_LENGTH && isTopicFilter(text) ? text.split('/') : [];
}

/** In the order of the rules. */
export function matchFilter(rules: readonly TopicRule[], text: string): RuleMatch[] {
  const levels = filterLevels(text);
  return rules.flatMap((rule) => (rule.kind === 'command' && matchRule(rule, levels)) || []);
}

function matchRule(rule: TopicRule, filter: readonly string[]): RuleMatch | undefined {
  const isOpen = filter.at(-1) === '#';
  const given = isOpen ? filter.slice(0, -1) : filter;
  const takesRest = rule.levels.at(-1) === '#';
  const pattern = takesRest ? rule.levels.slice(0, -1) : rule.levels;
  if (given.length > pattern.length ? !takesRest : given.length < pattern.length && !isOpen) return undefined;
  // MQTT-4.7.2-1
  if (pattern[0]?.startsWith('$') ? given[0] !== pattern[0] : given[0]?.startsWith('$')) return undefined;
  const levels: string[] = [];
  for (let at = 0; at < Math.max(pattern.length, given.length); at++) {
    const [wanted, level] = [pattern[at] ?? '+', given[at] ?? '+'];
    // Where both have a wildcard, nothing says what a command's topic should have.
    const fits = wanted === '+' ? level !== '+' : isPlaceholder(wanted) || level === '+' || level === wanted;
    if (!fits) return undefined;
    levels.push(wanted === '+' ? level : wanted);
  }
  const place = pattern.indexOf('{device}');
  const device = place < 0 ? undefined : (given[place] ?? '+');
  if (device === '' || levels.length === 0) return undefined;
  return { rule, filter, deviceId: device === '+' ? undefined : device, anyDevice: device === '+', levels };
}

/** Undefined unless the filter takes the command by this match. `clientId` is the device that has logged in. */
export function ruleTopic(
  { rule, filter, deviceId, anyDevice, levels }: RuleMatch,
  clientId: string,
  command: NamedCommand,
): string | Failure | undefined {
  if (!anyDevice && command.deviceId !== (deviceId ?? clientId)) return undefined;
  const values = new Map<string | undefined, string>([
    ['{device}', command.deviceId],
    ['{command}', command.name],
    ['{request}', command.requestId],
  ]);
  // A filter's own level may look like a placeholder, so the rule says where they are.
  const filled = levels.map((level, at) => values.get(rule.levels[at]) ?? level);
  const isWanted = filled.every((level, at) => [level, '+', '#', undefined].includes(filter[at]));
  return isWanted ? checkedTopic(filled.join('/'), filled) : undefined;
}
