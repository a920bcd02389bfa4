import { monotonicNow } from '../util/clock.ts';

export type Labels = Readonly<Record<string, string>>;

export type MetricType = 'counter' | 'gauge' | 'summary';

export interface Sample {
  readonly name: string;
  readonly type: MetricType;
  readonly labels: Labels;
  /** A summary's sum. */
  readonly value: number;
  readonly count: number;
  readonly max: number;
}

const MAX_SERIES = 100_000;
const MAX_WINDOW_MS = 60_000;

/** One labelled number. Hot paths keep hold of theirs, so that counting is a field update. */
export class Series {
  value = 0;
  count = 0;
  max = 0;
  previousMax = 0;

  add(amount: number): void {
    this.value += amount;
  }

  observe(amount: number): void {
    this.value += amount;
    this.count++;
    if (amount > this.max) this.max = amount;
  }
}

interface LabelledSeries {
  readonly name: string;
  readonly type: MetricType;
  readonly labels: Labels;
  readonly series: Series;
}

/** One actor's metrics. Main sums the actors' samples when it is scraped. */
export class Metrics {
  readonly #entries = new Map<string, LabelledSeries>();
  #windowStartedAt = monotonicNow();

  counter(name: string, labels: Labels = {}): Series {
    return this.#series(name, 'counter', labels);
  }

  gauge(name: string, labels: Labels = {}): Series {
    return this.#series(name, 'gauge', labels);
  }

  summary(name: string, labels: Labels = {}): Series {
    return this.#series(name, 'summary', labels);
  }

  all(): Iterable<LabelledSeries> {
    return this.#entries.values();
  }

  forgetTenant(tenantId: string): void {
    for (const [key, { labels }] of this.#entries) {
      if (labels.tenant === tenantId) this.#entries.delete(key);
    }
  }

  sample(now: number): Sample[] {
    const startsWindow = now - this.#windowStartedAt >= MAX_WINDOW_MS;
    if (startsWindow) this.#windowStartedAt = now;
    return Array.from(this.#entries.values(), ({ name, type, labels, series }) => {
      if (startsWindow) [series.previousMax, series.max] = [series.max, 0];
      const max = Math.max(series.max, series.previousMax);
      return { name, type, labels, value: series.value, count: series.count, max };
    });
  }

  #series(name: string, type: MetricType, labels: Labels): Series {
    const key = name + JSON.stringify(labels);
    const known = this.#entries.get(key);
    if (known !== undefined) return known.series;
    // At the ceiling further tenants share one label, so that totals stay right.
    if (this.#entries.size >= MAX_SERIES && labels.tenant !== undefined && labels.tenant !== 'OTHER') {
      return this.#series(name, type, { ...labels, tenant: 'OTHER' });
    }
    const series = new Series();
    this.#entries.set(key, { name, type, labels, series });
    return series;
  }
}
