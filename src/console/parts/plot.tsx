import type { JSX } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import uPlot from 'uplot';
import type { HistoryPoint } from '../../observability/console-api.ts';
import { compact, figure, time } from '../format.ts';
import { Card } from './basics.tsx';

const HEIGHT = 170;
// A canvas cannot use the style sheet's colours. These suit both a light and a dark page.
const COLOURS = { main: '#2f83e4', bad: '#e5534b', axis: '#7d8996', grid: '#7d899626' };
const FONT = '12px system-ui, sans-serif';

export interface PlotKind {
  readonly title: string;
  readonly unit: string;
  readonly isWhole?: boolean;
  readonly lines: readonly {
    readonly label: string;
    readonly colour: 'main' | 'bad';
    value(point: HistoryPoint): number | null;
  }[];
}

interface PlotProps {
  readonly kind: PlotKind;
  readonly points: readonly HistoryPoint[];
  /** In epoch milliseconds. */
  readonly from: number;
  readonly to: number;
}

export function Plot({ kind, points, from, to }: PlotProps): JSX.Element {
  const frame = useRef<HTMLDivElement>(null);
  const chart = useRef<uPlot | undefined>(undefined);
  const [pointedAt, setPointedAt] = useState<number>();

  useEffect(() => {
    const element = frame.current as HTMLDivElement;
    const plot = new uPlot(optionsFor(kind, element.clientWidth, setPointedAt), [[]], element);
    const resizing = new ResizeObserver(() => plot.setSize({ width: element.clientWidth, height: HEIGHT }));
    resizing.observe(element);
    chart.current = plot;
    return () => {
      resizing.disconnect();
      plot.destroy();
    };
  }, [kind]);

  useEffect(() => {
    chart.current?.batch((plot: uPlot) => {
      plot.setData([points.map(({ at }) => at), ...kind.lines.map(({ value }) => points.map(value))]);
      plot.setScale('x', { min: from, max: to });
    });
  }, [kind, points, from, to]);

  const pointed = pointedAt === undefined ? undefined : points[pointedAt];
  const shown = pointed ?? points.at(-1);
  return (
    <Card title={kind.title} aside={pointed && time(pointed.at)}>
      <p class="legend">
        {kind.lines.map(({ label, colour, value }) => (
          <span key={label}>
            <i style={{ background: COLOURS[colour] }} />
            <strong>{figure(shown && value(shown))}</strong> {label}
          </span>
        ))}
      </p>
      <div ref={frame} class="plot" role="img" aria-label={`${kind.title} over time, in ${kind.unit}`} />
    </Card>
  );
}

function optionsFor({ unit, isWhole, lines }: PlotKind, width: number, point: (at?: number) => void): uPlot.Options {
  const axis = { stroke: COLOURS.axis, font: FONT, grid: { stroke: COLOURS.grid, width: 1 }, ticks: { show: false } };
  const steps = Array.from({ length: 10 }, (_, power) => [1, 2, 5].map((step) => step * 10 ** power)).flat();
  return {
    width,
    height: HEIGHT,
    ms: 1,
    padding: [8, 16, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false, y: false }, sync: { key: 'history' } },
    scales: { y: { range: (_plot, _min, max) => [0, (max || 1) * 1.1] } },
    axes: [
      {
        ...axis,
        size: 26,
        space: 48,
        incrs: [1, 2, 5, 10, 15, 20, 30].map((minutes) => minutes * 60_000),
        values: (_plot, ticks) => ticks.map((at) => time(at).slice(0, 5)),
      },
      {
        ...axis,
        size: 44,
        gap: 5,
        space: 28,
        label: unit,
        labelFont: FONT,
        labelSize: 16,
        ...(isWhole && { incrs: steps }),
        values: (_plot, ticks) => ticks.map((tick) => compact(tick)),
      },
    ],
    series: [
      {},
      ...lines.map(({ colour }) => ({
        stroke: COLOURS[colour],
        fill: `${COLOURS[colour]}1f`,
        width: 1.75,
        points: { show: false, size: 4, fill: COLOURS[colour], filter: lonePoints },
      })),
    ],
    hooks: { setCursor: [({ cursor }) => point(cursor.idx ?? undefined)] },
  };
}

/** A value without neighbours makes no line. */
function lonePoints({ data }: uPlot, series: number): number[] {
  const values = Array.from(data[series] ?? []);
  const isMissing = (at: number): boolean => typeof values[at] !== 'number';
  return values.flatMap((_, at) => (!isMissing(at) && isMissing(at - 1) && isMissing(at + 1) ? [at] : []));
}
