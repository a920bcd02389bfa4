import { ADAPTER_TYPE } from '../../../hono/messages.ts';
import type { Labels } from '../../../observability/metrics.ts';
import { printLabels } from '../../../observability/print-labels.ts';
import { type SampleGroup, samplesOf } from '../../../observability/sample-groups.ts';

const PIECE_LENGTH = 32 * 1024;

/** Hono 2 renamed these. Both names are exported, so that dashboards and limit queries of either kind work. */
const CURRENT_NAMES: Readonly<Record<string, string>> = {
  hono_messages_received_seconds: 'hono_telemetry_processing_duration_seconds',
  hono_messages_payload_bytes: 'hono_telemetry_payload_bytes',
  hono_commands_received_seconds: 'hono_command_processing_duration_seconds',
  hono_commands_payload_bytes: 'hono_command_payload_bytes',
};

/** Prometheus's text format, with summaries as Micrometer writes them. It comes in pieces, as it may have many megabytes. */
export function* exposition(groups: readonly SampleGroup[], host: string): Generator<string> {
  const common = printLabels({ component_name: ADAPTER_TYPE, component_type: 'adapter', host });
  let text = '';
  for (const [name, family] of Map.groupBy(groups, (group) => group.name)) {
    for (const exported of [name, CURRENT_NAMES[name]]) {
      for (const lines of exported ? printFamily(exported, family, common) : []) {
        text += lines;
        if (text.length < PIECE_LENGTH) continue;
        yield text;
        text = '';
      }
    }
  }
  yield text;
}

function* printFamily(name: string, family: readonly SampleGroup[], common: string): Generator<string> {
  const type = family[0]?.type;
  yield `# TYPE ${name} ${type}\n`;
  for (const { labels, value, count } of samplesOf(family)) {
    const tail = tailOf(common, labels);
    yield type === 'summary'
      ? `${name}_count${tail} ${count}\n${name}_sum${tail} ${value}\n`
      : `${name}${tail} ${value}\n`;
  }
  if (type !== 'summary') return;
  yield `# TYPE ${name}_max gauge\n`;
  for (const { labels, max } of samplesOf(family)) yield `${name}_max${tailOf(common, labels)} ${max}\n`;
}

function tailOf(common: string, labels: Labels): string {
  const own = printLabels(labels);
  return own === '' ? `{${common}}` : `{${common},${own}}`;
}
