import { type Failure, isFailure } from '../../../../hono/failure.ts';
import { type CommandFilter, commandTopic, type NamedCommand, takesCommand } from '../../../../hono/filter.ts';
import type { DeviceRef, TopicRule } from '../../../../hono/model.ts';
import { matchFilter, type RuleFilter, ruleTopic } from '../../../../hono/rule-filter.ts';
import { namingRule } from '../../../../hono/topic-rules.ts';
import type { Grant } from './grants.ts';

export type CommandGrant = Grant<CommandFilter | RuleFilter>;

interface Subscribed extends DeviceRef {
  /** Oldest first. */
  readonly grants: readonly CommandGrant[];
}

export interface ChosenTopic {
  readonly grant: CommandGrant;
  readonly topic: string;
  readonly rule: TopicRule | undefined;
}

/** A command's topic follows the newest of Hono's filters that takes it, or else the first rule. */
export function chooseTopic(
  subscriptions: readonly Subscribed[],
  command: NamedCommand,
  rules: readonly TopicRule[],
): ChosenTopic | Failure | undefined {
  for (const { grants, deviceId } of subscriptions) {
    const grant = grants.findLast(({ filter }) => filter.kind === 'command' && takesCommand(filter, deviceId, command));
    if (grant === undefined) continue;
    const topic = commandTopic(grant.filter as CommandFilter, deviceId, command);
    return isFailure(topic) ? topic : { grant, topic, rule: undefined };
  }
  return chooseByRule(subscriptions, command, rules);
}

/** Of a rule's filters the oldest counts, since firmware subscribes to its own topic before those of its groups. */
function chooseByRule(
  subscriptions: readonly Subscribed[],
  command: NamedCommand,
  rules: readonly TopicRule[],
): ChosenTopic | Failure | undefined {
  const candidates = subscriptions.flatMap(({ grants, deviceId, gatewayId = deviceId }) =>
    grants
      .filter(({ filter }) => filter.kind === 'rule')
      .flatMap((grant) => matchFilter(rules, grant.filter.text).map((match) => ({ grant, match, gatewayId }))),
  );
  for (const { grant, match, gatewayId } of candidates.sort((a, b) => a.match.rule.number - b.match.rule.number)) {
    const { rule } = match;
    const topic = ruleTopic(match, gatewayId, command);
    if (topic !== undefined) return isFailure(topic) ? namingRule(topic, rule) : { grant, topic, rule };
  }
  return undefined;
}
