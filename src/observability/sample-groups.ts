import type { Labels, MetricType, Sample } from './metrics.ts';

/** Series that differ only in their tenant. As single objects, those of many tenants would take ten times the memory. */
export interface SampleGroup {
  readonly name: string;
  readonly type: MetricType;
  /** Of its first series. */
  readonly labels: Labels;
  readonly tenants: readonly (string | undefined)[];
  /** The value, count and maximum of each. */
  readonly numbers: Float64Array;
}

interface OpenGroup {
  readonly first: Sample;
  readonly places: Map<string | undefined, number>;
  readonly numbers: number[];
}

/** Samples of the same series are added up. */
export function grouped(...sources: Iterable<Sample>[]): SampleGroup[] {
  const groups = new Map<string, OpenGroup>();
  for (const samples of sources) {
    for (const sample of samples) {
      const { places, numbers } = groups.getOrInsertComputed(keyOf(sample), () => ({
        first: sample,
        places: new Map(),
        numbers: [],
      }));
      const at = places.getOrInsert(sample.labels.tenant, numbers.length);
      numbers[at] = (numbers[at] ?? 0) + sample.value;
      numbers[at + 1] = (numbers[at + 1] ?? 0) + sample.count;
      numbers[at + 2] = Math.max(numbers[at + 2] ?? 0, sample.max);
    }
  }
  return Array.from(groups.values(), ({ first: { name, type, labels }, places, numbers }) => ({
    name,
    type,
    labels,
    tenants: [...places.keys()],
    numbers: Float64Array.from(numbers),
  }));
}

export function* samplesOf(groups: readonly SampleGroup[]): Generator<Sample> {
  for (const { name, type, labels, tenants, numbers } of groups) {
    for (let at = 0; at < tenants.length; at++) {
      const tenant = tenants[at];
      yield {
        name,
        type,
        labels: tenant === undefined ? labels : { ...labels, tenant },
        value: numbers[3 * at] as number,
        count: numbers[3 * at + 1] as number,
        max: numbers[3 * at + 2] as number,
      };
    }
  }
}

function keyOf({ name, labels }: Sample): string {
  let key = name;
  for (const label of Object.keys(labels).sort()) key += `\0${label}\0${label === 'tenant' ? '' : labels[label]}`;
  return key;
}
