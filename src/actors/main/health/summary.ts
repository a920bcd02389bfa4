import type { Status } from '../../../observability/console-api.ts';
import { type MessageTotal, messageTotalOf } from '../../../observability/message-totals.ts';
import type { Sample } from '../../../observability/metrics.ts';
import { samplesOf } from '../../../observability/sample-groups.ts';
import { refusalsOf } from '../console/refusals.ts';
import type { Reading } from './totals.ts';

/** The actors' part of `/status.json`. */
export function summarise({ actors, samples }: Reading): Omit<Status, 'host' | 'profile' | 'ready'> {
  const named = (pattern: RegExp): Generator<Sample> => samplesOf(samples.filter(({ name }) => pattern.test(name)));
  const total = (pattern: RegExp): number => named(pattern).reduce((sum, { value }) => sum + value, 0);
  const count = (wanted: MessageTotal): number =>
    named(/^hono_(messages|commands)_received_seconds$/).reduce(
      (sum, { labels, count }) => (messageTotalOf(labels) === wanted ? sum + count : sum),
      0,
    );
  const failedCommands = named(/^mooring_commands_total$/).filter(({ labels }) => labels.reason !== 'none');
  const statuses = actors.flatMap(({ name, report }) => (report ? [{ actor: name, ...report.status }] : []));
  return {
    at: Date.now(),
    rssBytes: process.memoryUsage.rss(),
    connections: total(/^hono_connections_(un)?authenticated$/),
    forwarded: count('forwarded'),
    failed: failedCommands.reduce((sum, { value }) => sum + value, count('failed')),
    staleAnswers: total(/^mooring_registry_stale_answers$/),
    actors: actors.map(({ name, restarts, ready, report }) => ({
      name,
      restarts,
      state: report === undefined ? 'silent' : ready ? 'ready' : 'waiting',
      cpuSeconds: report?.cpuSeconds,
      eventLoopDelaySeconds: report?.eventLoopDelaySeconds,
      mailboxDepth: report?.status.mailboxDepth,
    })),
    peers: statuses.flatMap(({ actor, peers = [] }) => peers.map((peer) => ({ actor, ...peer }))),
    links: statuses.flatMap(({ actor, links = [] }) => links.map((link) => ({ actor, ...link }))),
    tenants: statuses.flatMap(({ tenants = [] }) => tenants),
    closes: refusalsOf(actors),
  };
}
