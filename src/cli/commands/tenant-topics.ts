// A tenant's topic rules: reading them from a file, and showing what they make of a topic.
import { valueAt } from '../../bundled/registry/fields.ts';
import { parseJsonFile } from '../../bundled/registry/import/json-text.ts';
import { noSuchTenant } from '../../bundled/registry/registry-error.ts';
import { topicRulesFault } from '../../bundled/registry/topic-rules.ts';
import { blaming } from '../../config/files.ts';
import { readText } from '../../config/text.ts';
import { isFailure } from '../../hono/failure.ts';
import { parseFilter } from '../../hono/filter.ts';
import type { Identity, TopicRule } from '../../hono/model.ts';
import { actingFor, publisherOf, topicUnderRules } from '../../hono/publish-topic.ts';
import { matchFilter } from '../../hono/rule-filter.ts';
import { matchingNoRule, namingRule, parseTopicRules } from '../../hono/topic-rules.ts';
import { isTopicName } from '../../mqtt/topics.ts';
import { printable } from '../../util/printable.ts';
import { UserError } from '../../util/user-error.ts';
import { defineCommand } from '../command.ts';
import { DATA_FLAGS } from '../data-flags.ts';
import { usingStore } from './registry-flags.ts';

type Fields = Readonly<Record<string, string | number | undefined>>;

export function readTopicRules(flag: string, path: string): unknown[] {
  return blaming(flag, () => {
    const rules = parseJsonFile(path, readText(path));
    const fault = topicRulesFault(rules ?? false);
    if (fault !== undefined) throw new UserError(`${path}: ${fault}`);
    return rules as unknown[];
  });
}

export default defineCommand({
  operands: '<tenant> [topic...]',
  help: `List a tenant's topic rules, or show what they make of a topic or filter
It does not check whether a client may act for the device that the topic names.`,
  flags: { file: { value: '<file>', help: 'Try the rules in this file, in place of the stored ones' }, ...DATA_FLAGS },
  async run({ flags, operands: [tenantId = '', ...topics], print }) {
    const given =
      flags.file === undefined
        ? await usingStore(flags, async ({ tenants }) => {
            const tenant = await tenants.get(tenantId);
            if (tenant === undefined) throw noSuchTenant(tenantId);
            return valueAt(tenant, ['ext', 'topics']);
          })
        : readTopicRules('--file', flags.file);
    const { rules, faults } = parseTopicRules(given);
    for (const fault of faults) console.warn(printable(`Skipped: ${fault}`));
    if (topics.length === 0 && rules.length === 0) console.warn('There are no topic rules');
    const client = { tenantId, deviceId: '', validUntil: undefined };
    const rows = topics.length === 0 ? rules.map(listed) : topics.flatMap((topic) => tried(topic, client, rules));
    for (const row of rows) {
      const pairs = Object.entries(row).flatMap(([name, value]) => (value === undefined ? [] : `${name}=${value}`));
      print(printable(pairs.join('  ')), row);
    }
  },
});

function listed({ number, kind, levels, contentType, mapper }: TopicRule): Fields {
  const pattern = kind === 'command' ? { command: levels.join('/') } : { publish: levels.join('/'), as: kind };
  return { rule: number, ...pattern, 'content-type': contentType, mapper };
}

/** Text without a wildcard may be a topic or a filter. It is shown as whichever is accepted, or else as a topic. */
function tried(text: string, client: Identity, rules: readonly TopicRule[]): Fields[] {
  const rows = [...(isTopicName(text) ? [published(text, client, rules)] : []), ...subscribed(text, client, rules)];
  const accepted = rows.filter(({ refused }) => refused === undefined);
  return accepted.length > 0 ? accepted : rows.slice(0, 1);
}

function published(publish: string, client: Identity, rules: readonly TopicRule[]): Fields {
  const topic = topicUnderRules(publish, client, rules);
  const { endpoint, rule } = topic;
  const device = publisherOf(topic, 1, client);
  const refusal = isFailure(device) ? namingRule(device, rule) : undefined;
  if (refusal !== undefined || isFailure(endpoint))
    return { publish, refused: refusal?.reason, detail: refusal?.detail };
  return {
    publish,
    rule: rule?.number,
    as: endpoint.kind,
    device: topic.deviceId,
    ...(endpoint.kind === 'response' && { request: endpoint.requestId, status: endpoint.status }),
    'content-type': topic.contentType ?? rule?.contentType,
    mapper: rule?.mapper,
  };
}

function subscribed(subscribe: string, client: Identity, rules: readonly TopicRule[]): Fields[] {
  const filter = parseFilter(subscribe);
  const device = isFailure(filter) ? filter : actingFor(client, filter.tenantId, filter.deviceId);
  if (!isFailure(filter) && !isFailure(device)) {
    return [{ subscribe, as: filter.kind, device: filter.anyDevice ? '+' : filter.deviceId }];
  }
  const rows = matchFilter(rules, subscribe).map(({ rule, deviceId, anyDevice, levels }) => ({
    subscribe,
    rule: rule.number,
    as: rule.kind,
    device: anyDevice ? '+' : deviceId,
    topic: levels.map((level) => (level === '{device}' ? (deviceId ?? level) : level)).join('/'),
    mapper: rule.mapper,
  }));
  if (rows.length > 0 || !isFailure(device)) return rows;
  return [{ subscribe, refused: device.reason, detail: matchingNoRule(device).detail }];
}
