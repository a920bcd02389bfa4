import { ADAPTER_TYPE } from '../../../hono/messages.ts';
import type { Labels, Sample } from '../../../observability/metrics.ts';

/** Hono 2 renamed these. Both names are exported, so that dashboards and limit queries of either kind work. */
const CURRENT_NAMES: Readonly<Record<string, string>> = {
  hono_messages_received_seconds: 'hono_telemetry_processing_duration_seconds',
  hono_messages_payload_bytes: 'hono_telemetry_payload_bytes',
  hono_commands_received_seconds: 'hono_command_processing_duration_seconds',
  hono_commands_payload_bytes: 'hono_command_payload_bytes',
};

/** Prometheus's text format, with summaries as Micrometer writes them. */
export function exposition(samples: readonly Sample[], host: string): string {
  const common = printLabels({ component_name: ADAPTER_TYPE, component_type: 'adapter', host });
  let text = '';
  for (const [name, family] of Map.groupBy(samples, (sample) => sample.name)) {
    const series = family.map((sample) => ({ ...sample, tail: `{${[...common, ...printLabels(sample.labels)]}}` }));
    for (const exported of [name, CURRENT_NAMES[name]]) if (exported) text += printFamily(exported, series);
  }
  return text;
}

function printFamily(name: string, series: readonly (Sample & { readonly tail: string })[]): string {
  const lines = (suffix: string, field: 'value' | 'count' | 'max'): string =>
    series.map((sample) => `${name}${suffix}${sample.tail} ${sample[field]}\n`).join('');
  const type = series[0]?.type;
  const head = `# TYPE ${name} ${type}\n`;
  if (type !== 'summary') return head + lines('', 'value');
  return `${head}${lines('_count', 'count')}${lines('_sum', 'value')}# TYPE ${name}_max gauge\n${lines('_max', 'max')}`;
}

function printLabels(labels: Labels): string[] {
  return Object.entries(labels).map(
    ([name, value]) => `${name}="${value.replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n')}"`,
  );
}
